#include "storage/transaction/prepared.h"

#include "common/clock.h"
#include "common/hash.h"
#include "dlm/enqueue.h"
#include "storage/smon.h"
#include "storage/transaction/keeper.h"
#include "storage/undo/table.h"

_Static_assert(sizeof(struct prepare_record) <= UNDO_MAX_BYTES, "it is one undo record");

static size_t stored_size(uint32_t lock_count)
{
	return offsetof(struct prepare_record, locks) + lock_count * sizeof(struct stored_lock);
}

static struct error *read_record(struct engine *engine, struct xid xid, struct undo_address address,
				 struct bytes *records)
{
	struct prepare_record record = {0};
	struct undo_copy copy;
	struct error *error = undo_fetch_once(engine, xid, address, &copy);

	if (error_is(error, "72000")) { /* it has just been finished */
		error_free(error);
		return NULL;
	}
	TRY(error);
	memcpy(&record, copy.bytes, MIN(copy.record.size, sizeof(record)));
	if (copy.record.kind != UNDO_PREPARE || record.lock_count > PREPARED_MAX_LOCKS ||
	    copy.record.size != stored_size(record.lock_count))
		return corrupt_block(undo_ref(xid.segment, address.block),
				     "a prepared transaction's record is malformed");
	bytes_append(records, &record, sizeof(record));
	return NULL;
}

struct error *prepare_records_read(struct engine *engine, struct bytes *records)
{
	struct transaction_table table;
	struct root_block root;

	records->size = 0;
	TRY(root_read(engine, &root));
	for (uint16_t segment = 1; root.ever_prepared && segment <= MAX_ROLLBACK_SEGMENTS;
	     segment++) {
		if (!root.rollback_segments[segment - 1])
			continue;
		TRY(table_copy(engine, segment, &table));
		for (uint16_t i = 0; i < TRANSACTION_SLOTS; i++) {
			const struct transaction_slot *slot = &table.slots[i];

			if (slot->state == TRANSACTION_PREPARED)
				TRY(read_record(engine, (struct xid){segment, i, slot->sequence},
						(struct undo_address){slot->newest_block,
								      slot->newest_sequence,
								      slot->prepare_offset},
						records));
		}
	}
	return NULL;
}

struct error *prepared_list(struct engine *engine, struct arena *arena,
			    struct prepared_transaction **list, size_t *count)
{
	struct bytes records = {0};
	struct error *error;

	do
		error = prepare_records_read(engine, &records);
	while (engine_outlast_reconfiguration(engine, &error));
	*count = records.size / sizeof(struct prepare_record);
	*list = ARENA_ARRAY(arena, struct prepared_transaction, *count);
	for (size_t i = 0; i < *count; i++)
		(*list)[i] = ((const struct prepare_record *)records.data)[i].transaction;
	bytes_destroy(&records);
	return error;
}

/* Takes the name's lock, which keeps its meaning fixed, and finds its transaction, if any. */
static struct error *lock_name(struct engine *engine, struct lock_group *locks, const char *gid,
			       struct xid *xid)
{
	struct prepared_transaction *list;
	struct arena arena = {0};
	size_t count;

	*xid = (struct xid){0};
	lock_group_init(locks, engine->dlm, LOCK_GROUP_INSTANCE, 0);
	TRY(enqueue_acquire(locks, RESOURCE("TP", (uint32_t)hash_text(gid), 0), LOCK_EX, NULL));
	struct error *error = prepared_list(engine, &arena, &list, &count);

	for (size_t i = 0; i < count; i++)
		if (strncmp(list[i].gid, gid, sizeof(list[i].gid)) == 0)
			*xid = list[i].xid;
	arena_destroy(&arena);
	return error;
}

/* Spares the recovery of a database that has never had one the search for prepared transactions. */
static struct error *mark_ever_prepared(struct engine *engine)
{
	struct root_block copy;
	struct change *change;
	struct buffer *buffer;

	TRY(root_read(engine, &copy));
	if (copy.ever_prepared)
		return NULL;
	TRY(root_open(engine, 1, &change, &buffer));
	const struct root_block *root = buffer_data(buffer);

	CHANGE_SET(change, buffer, root->ever_prepared, true);
	change_close(change, buffer);
	return NULL;
}

static void store_lock(void *context, struct resource_name name, enum lock_mode mode)
{
	struct prepare_record *record = context;

	record->locks[record->lock_count++] =
		(struct stored_lock){name.id1, name.id2, {name.type[0], name.type[1]}, mode};
}

static struct error *prepare(struct transaction *transaction, struct prepare_record *record)
{
	scn_t scn;

	if (transaction->locks->count >= PREPARED_MAX_LOCKS)
		return error_new("54000", "a prepared transaction can hold at most %d locks",
				 PREPARED_MAX_LOCKS - 1);
	TRY(mark_ever_prepared(transaction->engine));
	enqueue_each_held(transaction->locks, store_lock, record);
	TRY(undo_reserve(transaction, stored_size(record->lock_count)));
	record->transaction.xid = transaction->xid;
	TRY(undo_log_prepare(transaction, slice_of(record, stored_size(record->lock_count)), &scn));
	slot_mark_ending(transaction->segment, transaction->xid);
	keeper_take(transaction);
	transaction_forget(transaction);
	return blocks_wait_committed(transaction->engine->blocks, scn);
}

struct error *transaction_prepare(struct transaction *transaction, const char *gid,
				  const char *owner)
{
	struct prepare_record record = {.transaction.prepared_at = time_wall()};
	struct lock_group locks;
	struct xid existing;

	if (strlen(gid) >= PREPARED_GID_SIZE)
		return error_new("22023", "transaction identifier \"%s\" is too long", gid);
	text_copy(record.transaction.gid, sizeof(record.transaction.gid), gid);
	text_copy(record.transaction.owner, sizeof(record.transaction.owner), owner);
	struct error *error = lock_name(transaction->engine, &locks, gid, &existing);

	if (!error && existing.segment)
		error = error_new("42710", "transaction identifier \"%s\" is already in use", gid);
	if (!error)
		error = prepare(transaction, &record);
	enqueue_release_all(&locks);
	return error;
}

/* To roll back, it becomes open again. With no session it is then dead, and anyone can go on. */
static struct error *decide(struct engine *engine, struct xid xid, bool commit)
{
	struct block_ref table;
	scn_t scn;

	TRY(undo_table_ref(engine, xid.segment, &table));
	TRY(commit ? table_end_transaction(engine, table, xid, &scn)
		   : table_reopen_transaction(engine, table, xid, &scn));
	return blocks_wait_committed(engine->blocks, scn);
}

struct error *prepared_finish(struct engine *engine, const char *gid, bool commit)
{
	struct lock_group locks;
	struct xid xid;
	struct error *error = lock_name(engine, &locks, gid, &xid);

	if (!error && !xid.segment)
		error = error_new(
			"42704", "prepared transaction with identifier \"%s\" does not exist", gid);
	if (!error)
		error = decide(engine, xid, commit);
	enqueue_release_all(&locks);
	TRY(error);
	error = keeper_review_everywhere(engine);
	/* It is decided, so its locks must go even if this session was cancelled. */
	if (error)
		smon_request_review(engine->smon);
	return error;
}
