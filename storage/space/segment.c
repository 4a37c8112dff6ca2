#include "storage/space/segment_header.h"

#include "cgs/cgs.h"
#include "common/task.h"
#include "storage/space/allocator.h"
#include "storage/space/map.h"
#include "storage/space/root.h"
#include "storage/transaction/dead.h"

_Static_assert(sizeof(struct segment_header) <= BLOCK_SIZE, "a segment's header is one block");

static void append_extent(struct change *change, struct buffer *buffer, struct extent extent)
{
	const struct segment_header *header = buffer_data(buffer);

	CHANGE_SET(change, buffer, header->extents[header->extent_count], extent);
	CHANGE_SET(change, buffer, header->extent_count, header->extent_count + 1);
	CHANGE_SET(change, buffer, header->allocated_blocks,
		   header->allocated_blocks + extent.blocks);
}

struct error *segment_create_as(struct engine *engine, object_number object,
				struct segment *segment)
{
	struct extent extent;
	struct change *change;
	struct buffer *buffer;

	TRY(map_allocate(engine, object, 1, true, &extent));
	*segment = (struct segment){.object = object, .header = extent.first};
	TRY(change_open(engine, 1, segment_header_ref(*segment), PIN_NEW, &change, &buffer));
	const struct segment_header *header = buffer_data(buffer);

	change_format(change, buffer, BLOCK_SEGMENT_HEADER);
	append_extent(change, buffer, extent);
	CHANGE_SET(change, buffer, header->used_blocks, 1);
	change_close(change, buffer);
	return NULL;
}

struct error *segment_create(struct engine *engine, struct segment *segment)
{
	object_number object;

	TRY(engine_new_object(engine, &object));
	return segment_create_as(engine, object, segment);
}

struct error *segment_layout(struct engine *engine, struct segment segment, struct arena *arena,
			     struct segment_layout *layout)
{
	struct block_request request = {.ref = segment_header_ref(segment)};
	struct block_reading reading;

	TRY(block_read(engine->blocks, &request, &reading));
	const struct segment_header *header = reading.block;
	bool sound = header->header.kind == BLOCK_SEGMENT_HEADER && header->extent_count >= 1 &&
		     header->extent_count <= SEGMENT_MAX_EXTENTS &&
		     header->used_blocks <= header->allocated_blocks;

	if (sound)
		*layout = (struct segment_layout){
			.extents = arena_memdup(arena, header->extents,
						header->extent_count * sizeof(struct extent)),
			.extent_count = header->extent_count,
			.allocated_blocks = header->allocated_blocks,
			.used_blocks = header->used_blocks,
		};
	block_reading_release(&reading);
	return sound ? NULL : corrupt_block(request.ref, "not a segment header");
}

static struct error *too_many_extents(struct segment segment)
{
	return error_new("54000", "object %u has reached the limit of %d extents", segment.object,
			 SEGMENT_MAX_EXTENTS);
}

/* A crash between its two changes leaves units that come back when the segment is dropped. */
struct error *segment_extend(struct engine *engine, struct segment segment, uint32_t least_units,
			     uint32_t most_units, struct extent *extent)
{
	struct change *change;
	struct buffer *buffer;

	TRY(buffer_get(engine->blocks, segment_header_ref(segment), PIN_WRITE, &buffer));
	const struct segment_header *header = buffer_data(buffer);
	uint32_t units = MAX(header->allocated_blocks / UNIT_BLOCKS / 8, least_units);
	bool full = header->extent_count == SEGMENT_MAX_EXTENTS;

	buffer_release(buffer);
	if (full)
		return too_many_extents(segment);
	units = MIN(units, MIN(most_units, MAX_EXTENT_UNITS));
	TRY(map_allocate(engine, segment.object, units, false, extent));

	TRY(change_open(engine, 1, segment_header_ref(segment), PIN_WRITE, &change, &buffer));
	header = buffer_data(buffer);
	full = header->extent_count == SEGMENT_MAX_EXTENTS;
	if (!full)
		append_extent(change, buffer, *extent);
	change_close(change, buffer);
	return full ? too_many_extents(segment) : NULL;
}

struct error *segment_free_extent(struct engine *engine, struct segment segment,
				  struct extent extent)
{
	struct change *change;
	struct buffer *buffer;
	uint32_t index = 1;

	TRY(change_open(engine, 1, segment_header_ref(segment), PIN_WRITE, &change, &buffer));
	const struct segment_header *header = buffer_data(buffer);
	uint32_t last = header->extent_count - 1;

	while (index <= last && header->extents[index].first != extent.first)
		index++;
	ASSERT(index <= last);
	CHANGE_SET(change, buffer, header->extents[index], header->extents[last]);
	CHANGE_SET(change, buffer, header->extent_count, last);
	CHANGE_SET(change, buffer, header->allocated_blocks,
		   header->allocated_blocks - extent.blocks);
	change_close(change, buffer);
	return map_free_extent(engine, extent);
}

static struct error *serve_purge(void *context, const struct cgs_message *request,
				 struct bytes *reply)
{
	struct engine *engine = context;

	if (request->payload.size != sizeof(object_number))
		return error_new("08P01", "malformed request to purge an object");
	object_number object = load_le32(request->payload.data);

	allocator_forget(engine, object);
	blocks_discard_object(engine->blocks, object);
	return NULL;
}

void segments_register(struct engine *engine)
{
	cgs_on_call(engine->cgs, CGS_SERVICE_SPACE_PURGE, serve_purge, engine);
}

static struct error *purge_and_free(struct engine *engine, struct segment segment)
{
	uint8_t request[sizeof(segment.object)];

	store_le32(request, segment.object);
	TRY(engine_call_all(engine, CGS_SERVICE_SPACE_PURGE, slice_of(request, sizeof(request))));
	return map_free(engine, segment);
}

struct error *segments_drop(struct engine *engine, struct segment_set doomed)
{
	struct error *error = NULL;

	/* A dead transaction has lost its table locks, but its rollback still needs the blocks. */
	TRY(dead_transactions_drain(engine, doomed));
	for (size_t i = 0; may_go_on(error) && i < doomed.count; i++) {
		error = error_first(purge_and_free(engine, doomed.segments[i]), error);
		task_yield_if_long();
	}
	return error;
}

static struct error *collect_segment(void *context, block_address first, struct unit unit)
{
	struct segment segment = {.object = unit.owner, .header = first};

	if (unit.has_header && unit.owner >= FIRST_USER_OBJECT)
		bytes_append(context, &segment, sizeof(segment));
	return NULL;
}

struct error *segment_list(struct engine *engine, struct arena *arena, struct segment **segments,
			   size_t *count)
{
	struct bytes found = {0};
	struct error *error = map_walk(engine, collect_segment, &found);

	*count = found.size / sizeof(struct segment);
	*segments = *count ? arena_memdup(arena, found.data, found.size) : NULL;
	bytes_destroy(&found);
	return error;
}
