/* Writes rows of any length, by the rules of the snapshot's isolation level. */
#include "storage/heap/chain.h"
#include "storage/heap/store.h"

struct error *heap_insert(const struct heap *heap, struct transaction *transaction,
			  struct row *rows, size_t count)
{
	size_t limit = heap_inline_limit(heap);

	for (size_t done = 0; done < count;) {
		struct store_rest rest;
		size_t run = 0;

		while (done + run < count && rows[done + run].data.size <= limit)
			run++;
		TRY(store_insert(heap, transaction, rows + done, run, ROW_PRESENT, &rest));
		done += run - rest.count;
		if (done == count)
			break;
		struct row_link link;
		struct row head = {.data = slice_of(&link, sizeof(link))};

		TRY(chain_write(heap, transaction, rows[done].data, &link));
		TRY(store_insert(heap, transaction, &head, 1, ROW_PRESENT | ROW_CHAINED, &rest));
		ASSERT(!rest.count);
		rows[done++].address = head.address;
	}
	return NULL;
}

static struct error *serialization_failure(void)
{
	return error_new("40001", "could not serialize access due to concurrent update");
}

static struct error *require_unchanged(const struct heap *heap, const struct snapshot *snapshot,
				       struct row_address address, struct arena *arena)
{
	struct version_request request = {.block.ref = heap_ref(heap, address.block),
					  .one_slot = true,
					  .slot = address.slot,
					  .want_newer = true};
	struct versions versions;

	TRY(versions_read(snapshot, &request, arena, &versions));
	return versions.newer ? serialization_failure() : NULL;
}

/* Writes a row that the transaction has locked, and that is stored as `stored`. */
static struct error *write_locked(const struct heap *heap, struct transaction *transaction,
				  const struct row_write *write, struct row_version stored,
				  struct arena *arena)
{
	struct store_write store = {.action = write->action,
				    .address = write->seen.address,
				    .expected = stored,
				    .replacement = {write->replacement, ROW_PRESENT}};
	struct store_result result = {.outcome = STORE_NO_ROOM};
	struct row_link link;

	if (write->action == ROW_DELETE || write->replacement.size <= heap_inline_limit(heap))
		TRY(store_write(heap, transaction, &store, arena, &result));
	if (result.outcome == STORE_NO_ROOM) {
		TRY(chain_write(heap, transaction, write->replacement, &link));
		store.replacement = (struct row_version){slice_of(&link, sizeof(link)),
							 ROW_PRESENT | ROW_CHAINED};
		TRY(store_write(heap, transaction, &store, arena, &result));
	}
	ASSERT(result.outcome == STORE_DONE);
	if (!(stored.flags & ROW_CHAINED))
		return NULL;
	memcpy(&link, stored.data.data, sizeof(link));
	return chain_delete(heap, transaction, link);
}

/* The long way, for a row that the first attempt could only lock. */
static struct error *compare_and_write(const struct heap *heap, const struct snapshot *snapshot,
				       const struct row_write *write,
				       const struct store_result *locked, struct arena *arena,
				       struct row_result *result)
{
	struct snapshot now = snapshot_take(snapshot->transaction);

	if (snapshot->repeatable && !locked->was_own)
		TRY(require_unchanged(heap, snapshot, write->seen.address, arena));
	TRY(chain_read(heap, &now, locked->found, arena, &result->current));
	if (!slice_equal(result->current, write->seen.data)) {
		struct row before = {.data = result->current};

		/* The statement may only have locked the row, after another changed it. */
		now.own_changes = snapshot->own_changes;
		if (locked->was_own)
			TRY(heap_fetch(heap, &now, write->seen.address, READ_ONLY, arena, &before));
		result->outcome = slice_equal(before.data, result->current) ? ROW_CHANGED
									    : ROW_ALREADY_WRITTEN;
		return NULL;
	}
	if (write->action == ROW_LOCK)
		return NULL;
	return write_locked(heap, snapshot->transaction, write, locked->found, arena);
}

struct error *heap_write(const struct heap *heap, const struct snapshot *snapshot,
			 const struct row_write *write, struct arena *arena,
			 struct row_result *result)
{
	size_t limit = heap_inline_limit(heap);
	struct store_write store = {.action = write->action,
				    .wait = write->wait,
				    .address = write->seen.address,
				    .unchanged_since =
					    snapshot->repeatable ? snapshot->scn : SCN_NONE};
	struct store_result stored;

	if (write->seen.data.size <= limit &&
	    (write->action != ROW_UPDATE || write->replacement.size <= limit)) {
		store.expected = (struct row_version){write->seen.data, ROW_PRESENT};
		store.replacement = (struct row_version){write->replacement, ROW_PRESENT};
	}
	TRY(store_write(heap, snapshot->transaction, &store, arena, &stored));
	*result = (struct row_result){.outcome = ROW_DONE};
	switch (stored.outcome) {
	case STORE_DONE:
		return NULL;
	case STORE_SKIPPED:
		result->outcome = ROW_SKIPPED;
		return NULL;
	case STORE_NO_ROW:
		result->outcome = stored.was_own ? ROW_ALREADY_WRITTEN : ROW_GONE;
		return snapshot->repeatable && !stored.was_own ? serialization_failure() : NULL;
	case STORE_MISMATCH:
	case STORE_NO_ROOM:
		return compare_and_write(heap, snapshot, write, &stored, arena, result);
	}
	UNREACHABLE();
}
