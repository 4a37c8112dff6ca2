#include "tests/storage/engine/rig.h"

#include "storage/space/allocator.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/reports.h"

/* Nobody else runs while a statement does, so a wait for a lock can only time out. */
#define LOCK_TIMEOUT_MS 1

static struct slice encode(struct item item, struct arena *arena)
{
	uint8_t *row = arena_alloc(arena, item.size);

	store_be32(row, item.number);
	store_be32(row + 4, item.version);
	store_be32(row + 8, item.size);
	for (uint32_t i = LEAST_ROW; i < item.size; i++)
		row[i] = (uint8_t)(i % 64 == 20 ? item.version : i * 7 + item.number);
	return slice_of(row, item.size);
}

static struct item decode(struct slice row, struct arena *arena)
{
	assert_true(row.size >= LEAST_ROW);
	struct item item = {load_be32(row.data), load_be32(row.data + 4), load_be32(row.data + 8)};

	assert_int_equal(item.size, row.size);
	assert_true(slice_equal(row, encode(item, arena)));
	return item;
}

static struct error *key_of(const void *context, struct slice row, struct arena *arena,
			    struct index_key *key)
{
	const struct rig *rig = context;
	size_t size = 4 + (rig->key_padding ? load_be32(row.data) * 131 % rig->key_padding : 0);

	*key = (struct index_key){
		slice_of(memcpy(arena_calloc(arena, 1, size), row.data, 4), size)};
	return NULL;
}

static struct rig *rig_of(struct member *member)
{
	return member->fixture->context;
}

static void create_engine(struct member *member)
{
	member->above = engine_create(member->cgs, member->dlm, member->blocks);
}

static void open_engine(struct member *member)
{
	assert_ok(engine_open(member->above));
	for (unsigned i = 0; i < RIG_SESSIONS; i++) {
		struct session *session = &rig_of(member)->sessions[i];

		if (session->member != member)
			continue;
		lock_group_init(&session->locks, member->dlm, LOCK_GROUP_TRANSACTION, i + 1);
		session->transaction = transaction_create(member->above, &session->locks, i + 1);
		transaction_set_lock_timeout(session->transaction, LOCK_TIMEOUT_MS);
	}
}

static void stop_engine(struct member *member)
{
	for (unsigned i = 0; i < RIG_SESSIONS; i++) {
		struct session *session = &rig_of(member)->sessions[i];

		if (session->member != member || !session->transaction)
			continue;
		/* After a crash, nothing of this reaches the disk. */
		error_free(transaction_rollback(session->transaction));
		transaction_destroy(session->transaction);
		session->transaction = NULL;
		session->repeatable = 0;
	}
	engine_stop(member->above);
}

static void destroy_engine(struct member *member)
{
	engine_destroy(member->above);
}

struct rig *rig_create(void)
{
	struct rig *rig = NEW(struct rig);

	rig->fixture = fixture_create();
	rig->fixture->context = rig;
	rig->fixture->above =
		(struct upper_layer){create_engine, open_engine, stop_engine, destroy_engine};
	fixture_set(rig->fixture, "rollback_segments", "1");
	rig->tree = (struct btree){.unique = true, .key_of = key_of, .context = rig};
	return rig;
}

/* One call's work, for the task that does it. */
struct statement {
	struct session *session;
	struct error *(*run)(struct statement *statement);
	uint32_t low, high;
	struct item item;
	struct item *items;
	bool flag;

	const struct btree *tree;
	struct snapshot snapshot;
	struct arena arena;
	struct error *error;
};

static void run_statement(struct member *member, void *argument)
{
	struct statement *statement = argument;
	struct session *session = statement->session;
	struct transaction *transaction = session->transaction;

	statement->tree = &session->rig->tree;
	statement->snapshot = session->repeatable
				      ? snapshot_repeat(transaction, session->repeatable)
				      : snapshot_take(transaction);
	statement->error = statement->run(statement);
	if (statement->error)
		assert_ok(transaction_rollback_to(transaction, statement->snapshot.own_changes));
	if (!session->repeatable)
		transaction_release_snapshots(transaction);
	arena_destroy(&statement->arena);
}

static struct error *execute(struct statement statement)
{
	member_run(statement.session->member, run_statement, &statement);
	return statement.error;
}

static struct error *create_table(struct statement *statement)
{
	struct engine *engine = statement->session->member->above;
	struct btree *tree = &statement->session->rig->tree;
	struct row duplicate;

	TRY(segment_create(engine, &tree->heap.segment));
	TRY(segment_create(engine, &tree->segment));
	TRY(btree_build(tree, &statement->snapshot, &statement->arena, &duplicate));
	return engine_set_root(engine, 0, tree->segment.header);
}

void rig_start(struct rig *rig, unsigned instances)
{
	for (unsigned i = 0; i < RIG_SESSIONS; i++)
		rig->sessions[i] = (struct session){rig, &rig->fixture->members[1 + i % instances]};
	fixture_start(rig->fixture, ((instance_set)1 << instances) - 1);
	assert_ok(execute((struct statement){rig->sessions, create_table}));
}

void rig_restart(struct rig *rig, instance_id instance)
{
	fixture_start(rig->fixture, instance_bit(instance));
}

void rig_destroy(struct rig *rig)
{
	fixture_destroy(rig->fixture);
	free(rig);
}

static void report_horizon(struct member *member, void *argument)
{
	scn_observe(*(scn_t *)argument);
	*(scn_t *)argument = scn_current();
	report_oldest(member->above);
}

static void publish_space(struct member *member, void *argument)
{
	while (horizon_get(member->above) < *(scn_t *)argument)
		task_sleep(MILLISECOND);
	assert_ok(allocator_publish_notes(member->above, horizon_get(member->above)));
}

static void on_all(struct rig *rig, void (*function)(struct member *, void *), void *argument)
{
	for (instance_id id = 1; id <= FIXTURE_MEMBERS; id++)
		if (rig->fixture->members[id].runtime)
			member_run(&rig->fixture->members[id], function, argument);
}

void rig_reclaim(struct rig *rig)
{
	scn_t highest = SCN_NONE;

	on_all(rig, report_horizon, &highest);
	scn_t target = highest;

	on_all(rig, report_horizon, &highest);
	on_all(rig, publish_space, &target);
}

static struct error *measure(struct statement *statement)
{
	struct engine *engine = statement->session->member->above;
	struct segment_layout table;
	struct segment_layout index;

	TRY(segment_layout(engine, statement->tree->heap.segment, &statement->arena, &table));
	TRY(segment_layout(engine, statement->tree->segment, &statement->arena, &index));
	statement->items->size = table.used_blocks + index.used_blocks;
	return NULL;
}

uint32_t rig_used_blocks(struct rig *rig)
{
	struct item result = {0};

	assert_ok(execute((struct statement){rig->sessions, measure, .items = &result}));
	return result.size;
}

static struct error *check(struct statement *statement)
{
	struct engine *engine = statement->session->member->above;

	TRY(engine_check(engine));
	TRY(heap_check(engine, &statement->tree->heap));
	return btree_check(statement->tree, &statement->snapshot);
}

void rig_check(struct rig *rig)
{
	assert_ok(execute((struct statement){rig->sessions, check}));
}

static struct error *add_entry(struct statement *statement, struct row row)
{
	struct row_address conflict;
	struct index_key key;

	TRY(key_of(statement->tree->context, row.data, &statement->arena, &key));
	TRY(btree_insert(statement->tree, statement->session->transaction, key, row.address,
			 &statement->arena, &conflict));
	return conflict.block ? error_new("23505", "duplicate key") : NULL;
}

static struct error *insert(struct statement *statement)
{
	struct row row = {.data = encode(statement->item, &statement->arena)};

	TRY(heap_insert(&statement->tree->heap, statement->session->transaction, &row, 1));
	return add_entry(statement, row);
}

struct error *session_insert(struct session *session, struct item item)
{
	return execute((struct statement){session, insert, .item = item});
}

static struct btree_scan *open_range(struct statement *statement, enum read_intent intent)
{
	uint8_t *bounds = arena_alloc(&statement->arena, 8);
	struct btree_range range = {{{bounds, 4}}, {{bounds + 4, 4}}, statement->flag, intent};

	store_be32(bounds, statement->low);
	store_be32(bounds + 4, statement->high);
	return btree_scan_open(statement->tree, &statement->snapshot, &range, &statement->arena);
}

static struct error *replace(struct statement *statement)
{
	struct row_write write = {statement->item.version ? ROW_UPDATE : ROW_DELETE};
	struct row_result result;

	TRY(btree_scan_next(open_range(statement, READ_TO_WRITE), &statement->arena, &write.seen));
	if (!write.seen.data.data)
		return error_new("02000", "no such row");
	if (write.action == ROW_UPDATE)
		write.replacement = encode(statement->item, &statement->arena);
	TRY(heap_write(&statement->tree->heap, &statement->snapshot, &write, &statement->arena,
		       &result));
	assert_int_equal(result.outcome, ROW_DONE);
	if (write.action == ROW_DELETE || statement->item.number == statement->low)
		return NULL;
	return add_entry(statement, (struct row){write.seen.address, write.replacement});
}

struct error *session_replace(struct session *session, uint32_t number, struct item item)
{
	return execute((struct statement){session, replace, number, number, item});
}

static uint32_t collect(struct statement *statement, struct row row)
{
	struct item item = decode(row.data, &statement->arena);

	assert_in_range(item.number, statement->low, statement->high);
	assert_int_equal(statement->items[item.number].version, 0);
	statement->items[item.number] = item;
	return item.number;
}

static struct error *scan_table(struct statement *statement)
{
	struct heap_scan *scan;
	struct row row;

	TRY(heap_scan_open(&statement->tree->heap, &statement->snapshot, &statement->arena, &scan));
	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		collect(statement, row);
	}
}

struct error *session_scan(struct session *session, struct item *items, uint32_t count)
{
	memset(items, 0, count * sizeof(*items));
	return execute((struct statement){session, scan_table, 0, count - 1, .items = items});
}

static struct error *scan_index(struct statement *statement)
{
	struct btree_scan *scan = open_range(statement, READ_ONLY);
	int64_t previous = statement->flag ? INT64_MAX : -1;
	struct row row;

	for (;;) {
		TRY(btree_scan_next(scan, &statement->arena, &row));
		if (!row.data.data)
			return NULL;
		int64_t number = collect(statement, row);

		assert_true(statement->flag ? number < previous : number > previous);
		previous = number;
	}
}

struct error *session_range(struct session *session, struct item *items, uint32_t low,
			    uint32_t high, bool backward)
{
	memset(items + low, 0, (high - low + 1) * sizeof(*items));
	return execute((struct statement){session, scan_index, low, high, .items = items,
					  .flag = backward});
}

static struct error *keep_snapshot(struct statement *statement)
{
	statement->session->repeatable = statement->snapshot.scn;
	return snapshot_publish(&statement->snapshot);
}

void session_begin_repeatable(struct session *session)
{
	assert_ok(execute((struct statement){session, keep_snapshot}));
}

static struct error *end(struct statement *statement)
{
	struct transaction *transaction = statement->session->transaction;

	statement->session->repeatable = 0;
	return statement->flag ? transaction_commit(transaction)
			       : transaction_rollback(transaction);
}

void session_end(struct session *session, bool commit)
{
	assert_ok(execute((struct statement){session, end, .flag = commit}));
}

static struct error *roll_back_to(struct statement *statement)
{
	return transaction_rollback_to(statement->session->transaction, statement->low);
}

void session_rollback_to(struct session *session, savepoint point)
{
	assert_ok(execute((struct statement){session, roll_back_to, point}));
}
