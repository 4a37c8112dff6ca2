#include "sql/dictionary/lock_names.h"

#include "common/bytes.h"
#include "sql/dictionary/autonomous.h"

/* A row is the id and then the name. */
#define ID_SIZE 4

/* If the name is not there, `id` is one above all that are. */
static struct error *search(const struct heap *heap, struct autonomous *work, struct slice name,
			    uint32_t *id, bool *found)
{
	struct snapshot snapshot = snapshot_take(work->transaction);
	struct heap_scan *scan;
	struct row row;

	*id = FIRST_NAMED_LOCK;
	*found = false;
	TRY(heap_scan_open(heap, &snapshot, &work->arena, &scan));
	while (!*found) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			break;
		if (row.data.size < ID_SIZE)
			return error_new("XX001", "a row of the table of lock names is too short");
		uint32_t taken = load_le32(row.data.data);
		*found = slice_equal(name,
				     slice_of(row.data.data + ID_SIZE, row.data.size - ID_SIZE));
		*id = *found ? taken : MAX(*id, taken + 1);
	}
	return NULL;
}

static struct error *allocate(const struct heap *heap, struct autonomous *work, struct slice name,
			      uint32_t *id)
{
	bool found;

	TRY(search(heap, work, name, id, &found));
	if (found)
		return NULL;
	TRY(enqueue_acquire(&work->locks, RESOURCE("UN", 0, 0), LOCK_EX, NULL));
	TRY(search(heap, work, name, id, &found));
	if (found)
		return NULL;
	if (*id > LAST_NAMED_LOCK)
		return error_new("54000", "all ids for named locks are taken");

	uint8_t *data = arena_alloc(&work->arena, ID_SIZE + name.size);
	store_le32(data, *id);
	memcpy(data + ID_SIZE, name.data, name.size);
	return heap_insert(heap, work->transaction,
			   &(struct row){.data = slice_of(data, ID_SIZE + name.size)}, 1);
}

struct error *lock_name_allocate(struct dictionary *dictionary, uint32_t sid, struct slice name,
				 uint32_t *id)
{
	struct autonomous work;

	autonomous_begin(&work, dictionary, sid);
	return autonomous_end(&work,
			      allocate(&dictionary->tables[TABLE_OF_LOCK_NAMES], &work, name, id));
}
