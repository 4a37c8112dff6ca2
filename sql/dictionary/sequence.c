#include "sql/dictionary/sequence.h"

#include <inttypes.h>

#include "common/bytes.h"
#include "common/statistics.h"
#include "sql/dictionary/autonomous.h"

/* Without a CACHE clause, a run doubles each time one is used up within BUSY_SPAN. */
#define SHORTEST_RUN 20
#define LONGEST_RUN 5120
#define BUSY_SPAN SECOND

#define REFILL_MUTEXES 16
#define COUNTER_SIZE 9

struct counter {
	int64_t value;
	bool is_called; /* if not, `value` itself is the next */
};

/* The values that this instance has reserved. */
struct run {
	struct hash_link link;
	uint32_t id;
	int64_t next;
	int64_t increment;
	uint64_t left;
	uint64_t length;
	nanoseconds reserved_at;
};

struct sequences {
	struct dictionary *dictionary;
	struct latch latch;
	struct hash_table runs;
	struct mutex refilling[REFILL_MUTEXES]; /* taken with SQ held */
};

/* Counter rows */

static struct slice encode_counter(uint8_t row[COUNTER_SIZE], struct counter counter)
{
	store_le64(row, (uint64_t)counter.value);
	row[8] = counter.is_called;
	return slice_of(row, COUNTER_SIZE);
}

static struct error *error_bad_counter(void)
{
	return error_new("XX001", "the counter of a sequence is missing or damaged");
}

/* Locks the row, so that `row` is its current content and stays so. */
static struct error *lock_counter(const struct heap *heap, struct transaction *transaction,
				  const Stored__Sequence *sequence, struct arena *arena,
				  struct row *row)
{
	const struct row_address address = {sequence->counter_block,
					    (uint16_t)sequence->counter_slot};
	struct snapshot snapshot = snapshot_take(transaction);
	struct row_result result;

	TRY(heap_fetch(heap, &snapshot, address, READ_TO_WRITE, arena, row));
	if (!row->data.data)
		return error_bad_counter();
	TRY(heap_write(heap, &snapshot, &(struct row_write){.action = ROW_LOCK, .seen = *row},
		       arena, &result));
	if (result.outcome == ROW_CHANGED)
		row->data = result.current;
	else if (result.outcome != ROW_DONE)
		return error_bad_counter();
	return row->data.size < COUNTER_SIZE ? error_bad_counter() : NULL;
}

/* Replaces a locked row, or deletes it if `counter` is NULL. */
static struct error *write_counter(const struct heap *heap, struct transaction *transaction,
				   struct row row, const struct counter *counter,
				   struct arena *arena)
{
	struct snapshot snapshot = snapshot_take(transaction);
	struct row_write write = {.action = counter ? ROW_UPDATE : ROW_DELETE, .seen = row};
	struct row_result result;
	uint8_t encoded[COUNTER_SIZE];

	if (counter)
		write.replacement = encode_counter(encoded, *counter);
	TRY(heap_write(heap, &snapshot, &write, arena, &result));
	return result.outcome == ROW_DONE ? NULL : error_bad_counter();
}

static struct error *replace_counter(struct dictionary *dictionary, struct transaction *transaction,
				     const Stored__Sequence *sequence,
				     const struct counter *counter, struct arena *arena)
{
	const struct heap *heap = &dictionary->tables[TABLE_OF_COUNTERS];
	struct row row;

	TRY(lock_counter(heap, transaction, sequence, arena, &row));
	return write_counter(heap, transaction, row, counter, arena);
}

struct error *counter_create(struct dictionary *dictionary, struct transaction *transaction,
			     Stored__Sequence *sequence)
{
	struct heap heap = dictionary->tables[TABLE_OF_COUNTERS];
	uint8_t encoded[COUNTER_SIZE];
	struct row row = {
		.data = encode_counter(encoded, (struct counter){sequence->start, false})};

	/* Room is left for the transaction list to grow, as many instances refill at once. */
	heap.fillfactor = 25;
	TRY(heap_insert(&heap, transaction, &row, 1));
	sequence->counter_block = row.address.block;
	sequence->counter_slot = row.address.slot;
	return NULL;
}

struct error *counter_restart(struct dictionary *dictionary, struct transaction *transaction,
			      const Stored__Sequence *sequence, int64_t value, struct arena *arena)
{
	return replace_counter(dictionary, transaction, sequence, &(struct counter){value, false},
			       arena);
}

struct error *counter_continue_after(struct dictionary *dictionary, struct transaction *transaction,
				     const Stored__Sequence *sequence, int64_t value,
				     struct arena *arena)
{
	return replace_counter(dictionary, transaction, sequence, &(struct counter){value, true},
			       arena);
}

struct error *counter_drop(struct dictionary *dictionary, struct transaction *transaction,
			   const Stored__Sequence *sequence, struct arena *arena)
{
	return replace_counter(dictionary, transaction, sequence, NULL, arena);
}

/* The cache */

static struct run *find_run(struct sequences *sequences, uint32_t id)
{
	HASH_FOR_EACH_MATCH(run, &sequences->runs, hash_integer(id), struct run, link) {
		if (run->id == id)
			return run;
	}
	return NULL;
}

static void forget_run(void *context, struct resource_name name)
{
	struct sequences *sequences = context;

	latch_acquire(&sequences->latch);
	struct run *run = find_run(sequences, name.id1);
	if (run)
		hash_table_remove(&sequences->runs, &run->link);
	latch_release(&sequences->latch);
	free(run);
}

static void keep_run(struct sequences *sequences, struct run reserved)
{
	struct run *run = xmemdup(&reserved, sizeof(reserved));

	forget_run(sequences, SEQUENCE_LOCK(run->id));
	latch_acquire(&sequences->latch);
	hash_table_insert(&sequences->runs, &run->link, hash_integer(run->id));
	latch_release(&sequences->latch);
}

static int64_t take_value(struct run *run)
{
	int64_t value = run->next;

	if (--run->left > 0)
		run->next += run->increment;
	return value;
}

/* If there is no value left, `spent` becomes the run that was used up, if there was one. */
static bool take_cached(struct sequences *sequences, uint32_t id, int64_t *value, struct run *spent)
{
	latch_acquire(&sequences->latch);
	struct run *run = find_run(sequences, id);
	bool found = run && run->left > 0;
	if (found)
		*value = take_value(run);
	else if (run)
		*spent = *run;
	latch_release(&sequences->latch);
	return found;
}

struct sequences *sequences_create(struct dictionary *dictionary)
{
	struct sequences *sequences = NEW(struct sequences);

	sequences->dictionary = dictionary;
	latch_init(&sequences->latch, LATCH_SEQUENCE_CACHE);
	enqueue_register_type(dictionary->dlm,
			      &(struct enqueue_type){.type = {'S', 'Q'},
						     .wait_event = WAIT_SEQUENCE_LOCK,
						     .context = sequences,
						     .cached = true,
						     .invalidate = forget_run});
	return sequences;
}

void sequences_destroy(struct sequences *sequences)
{
	HASH_FOR_EACH(run, &sequences->runs, struct run, link)
		free(run);
	hash_table_destroy(&sequences->runs);
	free(sequences);
}

/* Reserving */

static uint64_t wanted_length(const Stored__Sequence *sequence, const struct run *spent)
{
	if (sequence->cache > 0)
		return sequence->cache;
	if (spent->length > 0 && time_now() - spent->reserved_at < BUSY_SPAN)
		return MIN(2 * spent->length, LONGEST_RUN);
	return SHORTEST_RUN;
}

/* Fills in the run that follows `counter`, and moves the counter to its end. */
static struct error *advance(const Stored__Object *definition, struct counter *counter,
			     struct run *run)
{
	const Stored__Sequence *sequence = definition->sequence;
	bool rising = sequence->increment > 0;
	__int128 first = (__int128)counter->value + (counter->is_called ? sequence->increment : 0);
	int64_t limit = rising ? sequence->maximum : sequence->minimum;

	if (first < sequence->minimum || first > sequence->maximum) {
		if (!sequence->cycle)
			return error_new("2200H",
					 "nextval: reached %s value of sequence \"%s\" (%" PRId64
					 ")",
					 rising ? "maximum" : "minimum", definition->name, limit);
		first = rising ? sequence->minimum : sequence->maximum;
	}
	__int128 available = (limit - first) / sequence->increment + 1;

	run->next = (int64_t)first;
	run->increment = sequence->increment;
	run->left = (uint64_t)MIN(available, (__int128)run->length);
	counter->value = (int64_t)(first + (__int128)(run->left - 1) * sequence->increment);
	counter->is_called = true;
	return NULL;
}

static struct error *reserve(struct dictionary *dictionary, struct autonomous *work,
			     const Stored__Object *definition, struct run *run)
{
	const struct heap *heap = &dictionary->tables[TABLE_OF_COUNTERS];
	struct row row;

	TRY(lock_counter(heap, work->transaction, definition->sequence, &work->arena, &row));
	struct counter counter = {(int64_t)load_le64(row.data.data), row.data.data[8] != 0};
	TRY(advance(definition, &counter, run));
	return write_counter(heap, work->transaction, row, &counter, &work->arena);
}

/* With SQ and the sequence's mutex held. */
static struct error *refill(struct sequences *sequences, uint32_t sid, const struct object *object,
			    int64_t *value)
{
	struct run run = {.id = object->relation.id};
	struct autonomous work;

	if (take_cached(sequences, run.id, value, &run))
		return NULL;
	run.length = wanted_length(object->definition->sequence, &run);
	autonomous_begin(&work, sequences->dictionary, sid);
	TRY(autonomous_end(&work, reserve(sequences->dictionary, &work, object->definition, &run)));
	stat_add(STAT_SEQUENCE_REFILLS, 1);
	run.reserved_at = time_now();
	*value = take_value(&run);
	keep_run(sequences, run);
	return NULL;
}

struct error *sequence_find(const struct edition *edition, uint32_t id, struct object **sequence)
{
	const struct entry *entry = edition_find_id(edition, id);

	if (!entry)
		return error_new("42P01", "there is no sequence with OID %u", id);
	if (entry->object->relation.kind != RELATION_SEQUENCE)
		return error_new("42809", "\"%s\" is not a sequence", entry->name);
	*sequence = entry->object;
	return NULL;
}

/* Takes SQ, and gives a reference to the definition, which that lock keeps current. */
static struct error *lock_sequence(struct dictionary *dictionary, struct lock_group *locks,
				   uint32_t id, enum lock_mode mode, struct object **object)
{
	struct edition *edition = NULL;

	TRY(enqueue_acquire(locks, SEQUENCE_LOCK(id), mode, NULL));
	TRY(dictionary_refresh(dictionary, locks->sid, &edition));
	struct error *error = sequence_find(edition, id, object);
	if (!error)
		object_retain(*object);
	edition_release(edition);
	return error;
}

struct error *sequence_next(struct sequences *sequences, uint32_t sid, uint32_t id, int64_t *value)
{
	struct mutex *refilling = &sequences->refilling[id % REFILL_MUTEXES];
	struct object *object = NULL;
	struct lock_group locks;
	struct run spent;

	if (take_cached(sequences, id, value, &spent))
		return NULL;
	lock_group_init(&locks, sequences->dictionary->dlm, LOCK_GROUP_SESSION, sid);
	struct error *error = lock_sequence(sequences->dictionary, &locks, id, LOCK_CR, &object);
	if (!error) {
		mutex_lock(refilling, WAIT_SEQUENCE_LOCK);
		error = refill(sequences, sid, object, value);
		mutex_unlock(refilling);
	}
	enqueue_release_all(&locks);
	object_release(object);
	return error;
}

static struct error *set_counter(struct dictionary *dictionary, struct autonomous *work,
				 const Stored__Object *definition, struct counter counter)
{
	const Stored__Sequence *sequence = definition->sequence;

	if (counter.value < sequence->minimum || counter.value > sequence->maximum)
		return error_new("22003",
				 "setval: value %" PRId64
				 " is out of bounds for sequence \"%s\" (%" PRId64 "..%" PRId64 ")",
				 counter.value, definition->name, sequence->minimum,
				 sequence->maximum);
	return replace_counter(dictionary, work->transaction, sequence, &counter, &work->arena);
}

struct error *sequence_set(struct sequences *sequences, uint32_t sid, uint32_t id, int64_t value,
			   bool is_called)
{
	struct dictionary *dictionary = sequences->dictionary;
	struct object *object = NULL;
	struct autonomous work;

	autonomous_begin(&work, dictionary, sid);
	struct error *error = lock_sequence(dictionary, &work.locks, id, LOCK_EX, &object);
	if (!error)
		error = set_counter(dictionary, &work, object->definition,
				    (struct counter){value, is_called});
	object_release(object);
	return autonomous_end(&work, error);
}

const struct object *sequence_owner(const struct edition *edition, uint32_t sequence,
				    size_t *column)
{
	FOR_EACH_STORED_OBJECT(object, edition) {
		for (*column = 0; *column < object->definition->n_columns; (*column)++) {
			if (object->definition->columns[*column]->sequence == sequence)
				return object;
		}
	}
	return NULL;
}
