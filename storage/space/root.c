#include "storage/space/root.h"

_Static_assert(sizeof(struct root_block) <= BLOCK_SIZE, "the root is one block");

static struct block_ref root_ref(const struct engine *engine)
{
	return (struct block_ref){.address = blocks_first_address(engine->blocks)};
}

struct error *root_read(struct engine *engine, struct root_block *root)
{
	struct block_reading reading;

	TRY(block_read(engine->blocks, &(struct block_request){.ref = root_ref(engine)}, &reading));
	memcpy(root, reading.block, sizeof(*root));
	block_reading_release(&reading);
	return NULL;
}

struct error *root_open(struct engine *engine, unsigned block_count, struct change **change,
			struct buffer **buffer)
{
	TRY(change_open(engine, block_count, root_ref(engine), PIN_WRITE, change, buffer));
	const struct root_block *root = buffer_data(*buffer);

	if (root->header.kind == BLOCK_EMPTY)
		change_format(*change, *buffer, BLOCK_ROOT);
	return NULL;
}

struct error *engine_get_root(struct engine *engine, unsigned root, uint64_t *value)
{
	struct root_block block;

	ASSERT(root < ENGINE_ROOTS);
	TRY(root_read(engine, &block));
	*value = block.roots[root];
	return NULL;
}

struct error *engine_set_root(struct engine *engine, unsigned root, uint64_t value)
{
	struct change *change;
	struct buffer *buffer;

	ASSERT(root < ENGINE_ROOTS);
	TRY(root_open(engine, 1, &change, &buffer));
	const struct root_block *block = buffer_data(buffer);

	CHANGE_SET(change, buffer, block->roots[root], value);
	return blocks_wait_committed(engine->blocks, change_close(change, buffer));
}

struct error *engine_new_object(struct engine *engine, object_number *object)
{
	struct change *change;
	struct buffer *buffer;

	TRY(root_open(engine, 1, &change, &buffer));
	const struct root_block *block = buffer_data(buffer);
	bool exhausted = block->objects_drawn >= INT32_MAX - FIRST_USER_OBJECT;

	*object = FIRST_USER_OBJECT + block->objects_drawn;
	if (!exhausted)
		CHANGE_SET(change, buffer, block->objects_drawn, block->objects_drawn + 1);
	change_close(change, buffer);
	return exhausted ? error_new("54000", "the database has used all its object numbers")
			 : NULL;
}
