#include "storage/heap/chain.h"

#include "common/statistics.h"
#include "common/task.h"
#include "storage/heap/store.h"

struct error *chain_write(const struct heap *heap, struct transaction *transaction,
			  struct slice row, struct row_link *link)
{
	size_t most = heap_inline_limit(heap) - sizeof(*link);
	struct store_rest rest = {0};
	uint8_t piece[BLOCK_SIZE];

	if (row.size > HEAP_MAX_ROW)
		return error_new("54000", "a row of %zu bytes exceeds the limit of %u", row.size,
				 HEAP_MAX_ROW);
	/* From the end, since each piece names the next. Each is cut to the room it finds. */
	*link = (struct row_link){0};
	for (size_t end = row.size; end > 0;) {
		size_t size = MIN(end, rest.count ? rest.room - sizeof(*link) : most);
		struct row stored = {.data = slice_of(piece, sizeof(*link) + size)};

		memcpy(piece, link, sizeof(*link));
		memcpy(piece + sizeof(*link), row.data + end - size, size);
		TRY(store_insert(heap, transaction, &stored, 1, ROW_PRESENT | ROW_PIECE, &rest));
		if (rest.count)
			continue;
		end -= size;
		*link = (struct row_link){stored.address.block, stored.address.slot,
					  row.size - end};
		task_yield_if_long();
	}
	return NULL;
}

/* Reads the piece that `link` names, and moves `link` on to the next. */
static struct error *read_piece(const struct heap *heap, const struct snapshot *snapshot,
				struct row_link *link, struct arena *arena, struct slice *piece)
{
	struct version_request request = {
		.block.ref = heap_ref(heap, link->block), .one_slot = true, .slot = link->slot};
	struct versions versions;
	size_t size = link->size;

	TRY(versions_read(snapshot, &request, arena, &versions));
	*piece = versions.rows[0].data;
	if (!(versions.rows[0].flags & ROW_PIECE) || piece->size <= sizeof(*link))
		return corrupt_block(request.block.ref, "a piece of a long row is missing");
	memcpy(link, piece->data, sizeof(*link));
	if (link->size + piece->size - sizeof(*link) != size)
		return corrupt_block(request.block.ref, "a piece of a long row has the wrong size");
	stat_add(STAT_TABLE_FETCH_CONTINUED_ROW, 1);
	task_yield_if_long();
	return NULL;
}

struct error *chain_read(const struct heap *heap, const struct snapshot *snapshot,
			 struct row_version version, struct arena *arena, struct slice *row)
{
	struct row_link link;
	struct slice piece;

	*row = version.data;
	if (!(version.flags & ROW_CHAINED))
		return NULL;
	if (version.data.size != sizeof(link))
		return error_new("XX001", "a long row of object %u is corrupt",
				 heap->segment.object);
	memcpy(&link, version.data.data, sizeof(link));
	if (link.size > HEAP_MAX_ROW)
		return corrupt_block(heap_ref(heap, link.block), "a long row has the wrong size");
	uint8_t *next = arena_alloc(arena, link.size);

	*row = slice_of(next, link.size);
	while (link.size) {
		struct arena_mark mark = arena_mark(arena);

		TRY(read_piece(heap, snapshot, &link, arena, &piece));
		next = mempcpy(next, piece.data + sizeof(link), piece.size - sizeof(link));
		arena_release(arena, mark);
	}
	return NULL;
}

static struct error *delete_pieces(const struct heap *heap, struct transaction *transaction,
				   struct row_link link, struct arena *arena)
{
	struct snapshot now = snapshot_take(transaction);

	while (link.size) {
		struct store_write write = {.action = ROW_DELETE,
					    .address = {link.block, link.slot},
					    .expected.flags = ROW_PRESENT | ROW_PIECE};
		struct store_result result;

		TRY(read_piece(heap, &now, &link, arena, &write.expected.data));
		TRY(store_write(heap, transaction, &write, arena, &result));
		if (result.outcome != STORE_DONE)
			return corrupt_block(heap_ref(heap, write.address.block),
					     "a piece of a long row has changed");
		arena_reset(arena);
	}
	return NULL;
}

struct error *chain_delete(const struct heap *heap, struct transaction *transaction,
			   struct row_link link)
{
	struct arena arena = {0};
	struct error *error = delete_pieces(heap, transaction, link, &arena);

	arena_destroy(&arena);
	return error;
}
