#include "sql/dictionary/dictionary.h"

#include <inttypes.h>

#include "common/statistics.h"
#include "dlm/dlm.h"
#include "sql/dictionary/autonomous.h"
#include "storage/engine.h"

enum {
	FORMAT_ROOT = 0,
	FIRST_TABLE_ROOT = 1,
};

static void start_epoch(void *context, struct resource_name name)
{
	struct dictionary *dictionary = context;

	dictionary->epoch++;
}

struct dictionary *dictionary_create(struct dlm *dlm, struct engine *engine)
{
	struct dictionary *dictionary = NEW(struct dictionary);

	dictionary->dlm = dlm;
	dictionary->engine = engine;
	dictionary->fixed = edition_create(NULL, 0);
	latch_init(&dictionary->latch, LATCH_DICTIONARY);
	enqueue_register_type(dlm, &(struct enqueue_type){.type = {'D', 'C'},
							  .wait_event = WAIT_DICTIONARY_LOCK,
							  .context = dictionary,
							  .cached = true,
							  .invalidate = start_epoch});
	return dictionary;
}

void dictionary_destroy(struct dictionary *dictionary)
{
	edition_release(dictionary->newest);
	edition_release(dictionary->fixed);
	free(dictionary);
}

/* Bootstrap */

static struct error *check_format(struct dictionary *dictionary, bool *is_set)
{
	uint64_t format;

	TRY(engine_get_root(dictionary->engine, FORMAT_ROOT, &format));
	if (format > DICTIONARY_FORMAT)
		return error_new("0A000",
				 "the dictionary has format %" PRIu64
				 ", and this release knows formats up to %d",
				 format, DICTIONARY_FORMAT);
	*is_set = format != 0;
	return NULL;
}

/* A crash before the root is set leaves a segment that nothing names, for the sweep. */
static struct error *open_table(struct dictionary *dictionary, enum dictionary_table table)
{
	struct segment *segment = &dictionary->tables[table].segment;
	uint64_t root;

	TRY(engine_get_root(dictionary->engine, FIRST_TABLE_ROOT + table, &root));
	if (root != 0) {
		*segment = (struct segment){(object_number)(root >> 32), (block_address)root};
		return NULL;
	}
	TRY(segment_create(dictionary->engine, segment));
	return engine_set_root(dictionary->engine, FIRST_TABLE_ROOT + table,
			       (uint64_t)segment->object << 32 | segment->header);
}

/* The format is set last, so an image that has one has every table of that format. */
static struct error *open_tables(struct dictionary *dictionary, struct lock_group *locks)
{
	bool complete;

	TRY(check_format(dictionary, &complete));
	if (!complete) {
		TRY(enqueue_acquire(locks, SEGMENTS_LOCK, LOCK_CW, NULL));
		TRY(enqueue_acquire(locks, DICTIONARY_LOCK, LOCK_EX, NULL));
		TRY(check_format(dictionary, &complete));
	}
	for (unsigned table = 0; table < DICTIONARY_TABLE_COUNT; table++)
		TRY(open_table(dictionary, table));
	return complete ? NULL
			: engine_set_root(dictionary->engine, FORMAT_ROOT, DICTIONARY_FORMAT);
}

struct error *dictionary_open(struct dictionary *dictionary)
{
	struct lock_group locks;

	lock_group_init(&locks, dictionary->dlm, LOCK_GROUP_INSTANCE, 0);
	struct error *error = open_tables(dictionary, &locks);
	enqueue_release_all(&locks);
	dictionary->is_open = !error;
	return error;
}

/* Reading */

/* An object that has not changed is shared with the previous edition, and so keeps its plans. */
static struct error *add_row(struct edition *edition, const struct edition *previous,
			     struct row row)
{
	uint32_t id, version;
	struct object *object;

	TRY(object_identify(row.data, &id, &version));
	struct object *known = previous ? edition_find_object(previous, id) : NULL;
	if (known && known->version == version)
		object = object_retain(known);
	else
		TRY(object_unpack(row, &object));
	edition_add(edition, object);
	return NULL;
}

static struct error *read_objects(struct dictionary *dictionary, struct autonomous *work,
				  const struct edition *previous, struct edition *edition)
{
	struct snapshot snapshot = snapshot_take(work->transaction);
	struct heap_scan *scan;
	struct row row;

	TRY(heap_scan_open(&dictionary->tables[TABLE_OF_OBJECTS], &snapshot, &work->arena, &scan));
	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		TRY(add_row(edition, previous, row));
	}
}

static void mark_obsolete(const struct edition *edition, struct object *const *older, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		if (edition_find_object(edition, older[i]->relation.id) != older[i])
			older[i]->obsolete = true;
	}
}

/* Tells the buffer cache the pool of each table that has one, or that it has it no longer. */
static void assign_pools(struct dictionary *dictionary, const struct edition *edition, bool applies)
{
	struct blocks *blocks = engine_blocks(dictionary->engine);

	FOR_EACH_STORED_OBJECT(object, edition) {
		const struct relation *table = &object->relation;
		uint32_t pool = table->heap ? object->definition->table->buffer_pool : POOL_DEFAULT;

		if (pool == POOL_DEFAULT || (!applies && !object->obsolete))
			continue;
		pool = applies ? pool : POOL_DEFAULT;
		blocks_set_pool(blocks, table->heap->segment.object, pool);
		for (size_t i = 0; i < table->index_count; i++)
			blocks_set_pool(blocks, table->indexes[i].btree->segment.object, pool);
	}
}

static void publish(struct dictionary *dictionary, struct edition *edition)
{
	struct edition *previous = dictionary->newest;

	if (previous) {
		mark_obsolete(edition, previous->objects, previous->object_count);
		mark_obsolete(edition, previous->roles, previous->role_count);
		assign_pools(dictionary, previous, false);
	}
	assign_pools(dictionary, edition, true);
	latch_acquire(&dictionary->latch);
	dictionary->newest = edition;
	latch_release(&dictionary->latch);
	edition_release(previous);
}

static bool is_current(const struct dictionary *dictionary, const struct edition *edition)
{
	return edition && edition->epoch == dictionary->epoch;
}

/* With DC and the loading mutex held. */
static struct error *load(struct dictionary *dictionary, uint32_t sid)
{
	struct edition *edition = edition_create(dictionary->fixed, dictionary->epoch);
	struct autonomous work;

	autonomous_begin(&work, dictionary, sid);
	struct error *error = read_objects(dictionary, &work, dictionary->newest, edition);
	error = autonomous_end(&work, error);
	if (error) {
		edition_release(edition);
		return error;
	}
	stat_add(STAT_DICTIONARY_LOADS, 1);
	publish(dictionary, edition);
	return NULL;
}

struct error *dictionary_refresh_locked(struct dictionary *dictionary, uint32_t sid,
					struct edition **edition)
{
	struct error *error = NULL;

	mutex_lock(&dictionary->loading, WAIT_DICTIONARY_LOCK);
	if (!is_current(dictionary, dictionary->newest))
		error = load(dictionary, sid);
	if (!error) {
		edition_release(*edition);
		*edition = edition_retain(dictionary->newest);
	}
	mutex_unlock(&dictionary->loading);
	return error;
}

/* A reference to the newest edition, if that is current. */
static struct edition *cached_edition(struct dictionary *dictionary)
{
	struct edition *edition = NULL;

	latch_acquire(&dictionary->latch);
	if (is_current(dictionary, dictionary->newest))
		edition = edition_retain(dictionary->newest);
	latch_release(&dictionary->latch);
	return edition;
}

struct error *dictionary_refresh(struct dictionary *dictionary, uint32_t sid,
				 struct edition **edition)
{
	if (LIKELY(is_current(dictionary, *edition)))
		return NULL;
	struct edition *cached = cached_edition(dictionary);
	if (cached) {
		edition_release(*edition);
		*edition = cached;
		return NULL;
	}

	struct lock_group locks;
	lock_group_init(&locks, dictionary->dlm, LOCK_GROUP_SESSION, sid);
	TRY(enqueue_acquire(&locks, DICTIONARY_LOCK, LOCK_CR, NULL));
	struct error *error = dictionary_refresh_locked(dictionary, sid, edition);
	enqueue_release_all(&locks);
	return error;
}

bool dictionary_is_out_of_reach(struct dictionary *dictionary, const struct edition *edition)
{
	return !is_current(dictionary, edition) && !dlm_is_settled(dictionary->dlm);
}

struct edition *dictionary_last_known(struct dictionary *dictionary)
{
	latch_acquire(&dictionary->latch);
	struct edition *edition = dictionary->newest ? edition_retain(dictionary->newest) : NULL;

	latch_release(&dictionary->latch);
	return edition;
}

/* Writing */

struct error *dictionary_write(struct dictionary *dictionary, struct transaction *transaction,
			       uint32_t id, const struct object *old,
			       const Stored__Object *definition, struct arena *arena)
{
	const struct heap *heap = &dictionary->tables[TABLE_OF_OBJECTS];

	if (!old) {
		struct row row = {.data = object_pack(arena, id, 1, definition)};

		return heap_insert(heap, transaction, &row, 1);
	}

	struct snapshot snapshot = snapshot_take(transaction);
	struct row_write write = {.action = definition ? ROW_UPDATE : ROW_DELETE, .seen = old->row};
	struct row_result result;

	if (definition)
		write.replacement = object_pack(arena, id, old->version + 1, definition);
	TRY(heap_write(heap, &snapshot, &write, arena, &result));
	if (result.outcome != ROW_DONE)
		return error_new("XX000", "the definition of \"%s\" changed while it was locked",
				 old->relation.name);
	return NULL;
}
