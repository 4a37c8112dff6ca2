#include "sql/transaction.h"

#include "common/log.h"
#include "common/task.h"
#include "sql/portal.h"
#include "storage/transaction/prepared.h"

#define MAX_SAVEPOINTS 100000

void session_transaction_init(struct sql_session *session)
{
	struct session_transaction *transaction = &session->transaction;
	struct sql *sql = session->sql;

	transaction->status = SQL_IDLE;
	lock_group_init(&transaction->locks, sql->dlm, LOCK_GROUP_TRANSACTION, session->sid);
	lock_group_init(&transaction->tables.pins, sql->dlm, LOCK_GROUP_SESSION, session->sid);
	transaction->work = transaction_create(sql->engine, &transaction->locks, session->sid);
}

void session_transaction_destroy(struct sql_session *session)
{
	session_rollback(session);
	transaction_destroy(session->transaction.work);
	free(session->transaction.tables.steps);
	free(session->transaction.savepoints);
}

enum sql_status sql_session_status(const struct sql_session *session)
{
	return session->transaction.status;
}

static struct mark mark_now(const struct sql_session *session)
{
	const struct session_transaction *transaction = &session->transaction;

	return (struct mark){
		.changes = transaction_savepoint(transaction->work),
		.table_locks = transaction->tables.count,
		.user_locks = session->user_locks.last_serial,
		.settings = session->settings.change_count,
		.portals = session->portals_made,
		.read_only = transaction->characteristics.read_only,
	};
}

void session_begin_statement(struct sql_session *session)
{
	struct session_transaction *transaction = &session->transaction;

	session->context.statement_time = timestamp_from_unix(time_wall());
	if (!transaction->has_started) {
		transaction->has_started = true;
		transaction->characteristics = session->settings.defaults;
		session->context.transaction_time = session->context.statement_time;
	}
	transaction->statement = mark_now(session);
}

static bool keeps_snapshot(const struct session_transaction *transaction)
{
	return transaction->has_queried &&
	       transaction->characteristics.isolation >= ISOLATION_REPEATABLE_READ;
}

struct error *session_snapshot(struct sql_session *session, struct snapshot *snapshot)
{
	struct session_transaction *transaction = &session->transaction;
	bool is_repeatable = transaction->characteristics.isolation >= ISOLATION_REPEATABLE_READ;

	if (!is_repeatable || !transaction->has_queried) {
		*snapshot = snapshot_take(transaction->work);
		if (is_repeatable)
			TRY(snapshot_publish(snapshot));
		transaction->first_scn = snapshot->scn;
		transaction->has_queried = true;
	}
	if (is_repeatable)
		*snapshot = snapshot_repeat(transaction->work, transaction->first_scn);
	return NULL;
}

void session_end_reading(struct sql_session *session)
{
	struct session_transaction *transaction = &session->transaction;

	if (session->open_executions > 0)
		return;
	if (transaction->tables.pins.count > 0)
		enqueue_release_all(&transaction->tables.pins);
	if (!keeps_snapshot(transaction))
		transaction_release_snapshots(transaction->work);
}

struct error *session_check_writable(const struct sql_session *session, const char *action)
{
	if (session->transaction.characteristics.read_only)
		return error_new("25006", "cannot execute %s in a read-only transaction", action);
	return NULL;
}

bool session_has_work(const struct sql_session *session)
{
	return transaction_savepoint(session->transaction.work) > 0 ||
	       session->transaction.tables.count > 0;
}

/* Ending the work */

static void rebase(struct mark *mark)
{
	mark->changes = 0;
	mark->table_locks = 0;
}

/* Savepoints that outlive the engine's transaction now stand for the start of the next. */
static void release_work(struct sql_session *session)
{
	struct session_transaction *transaction = &session->transaction;

	if (transaction->locks.count > 0)
		enqueue_release_all(&transaction->locks);
	transaction->tables.count = 0;
	user_locks_end_work(session);
	transaction->has_queried = false;
	session_end_reading(session);
	rebase(&transaction->statement);
	for (size_t i = 0; i < transaction->savepoint_count; i++)
		rebase(&transaction->savepoints[i].mark);
}

void session_rollback_work(struct sql_session *session)
{
	portals_stop_all(session);
	log_and_free(transaction_rollback(session->transaction.work),
		     "session %u could not roll back", session->sid);
	release_work(session);
}

struct error *session_commit_work(struct sql_session *session)
{
	struct error *error = portals_prepare_commit(session);

	if (!error)
		error = transaction_commit(session->transaction.work);
	if (error)
		session_rollback_work(session);
	else
		release_work(session);
	return error;
}

/* Ending the block */

static void end_block(struct sql_session *session, bool committed)
{
	struct session_transaction *transaction = &session->transaction;

	portals_end_transaction(session, committed);
	user_locks_rewind(session, 0);
	if (committed)
		settings_commit(session);
	else
		settings_rewind(session, 0);
	transaction->status = SQL_IDLE;
	transaction->has_started = false;
	transaction->savepoint_count = 0;
	transaction->statement = mark_now(session);
}

struct error *session_commit(struct sql_session *session)
{
	struct error *error = session_commit_work(session);

	end_block(session, !error);
	return error;
}

void session_rollback(struct sql_session *session)
{
	session_rollback_work(session);
	end_block(session, false);
}

static struct error *prepare_work(struct sql_session *session, const char *gid)
{
	LIST_FOR_EACH(portal, &session->portals, struct portal, link) {
		if (portal->is_holdable && !portal->is_held)
			return error_unsupported("PREPARE TRANSACTION with a cursor WITH HOLD");
	}
	portals_stop_all(session);
	TRY(user_locks_hand_over(session, &session->transaction.locks));
	return transaction_prepare(session->transaction.work, gid, session->user);
}

struct error *session_prepare(struct sql_session *session, const char *gid)
{
	struct error *error = prepare_work(session, gid);

	if (error)
		session_rollback_work(session);
	else
		release_work(session);
	end_block(session, !error);
	return error;
}

/* Partial rollback */

/* All work is undone, and only the end of the block is left to do. */
static void abort_block(struct sql_session *session)
{
	session_rollback_work(session);
	user_locks_rewind(session, 0);
	settings_rewind(session, 0);
	session->transaction.savepoint_count = 0;
	session->transaction.status = SQL_FAILED_TRANSACTION;
}

static struct error *return_to(struct sql_session *session, struct mark mark)
{
	struct session_transaction *transaction = &session->transaction;
	bool has_changes = transaction_savepoint(transaction->work) > mark.changes;

	portals_close_newer(session, mark.portals);
	struct error *error = transaction_rollback_to(transaction->work, mark.changes);

	if (error) {
		abort_block(session);
		return error;
	}
	table_locks_rewind(session, mark.table_locks, has_changes);
	user_locks_rewind(session, mark.user_locks);
	settings_rewind(session, mark.settings);
	transaction->characteristics.read_only = mark.read_only;
	session_end_reading(session);
	return NULL;
}

static struct error *recover_in_block(struct sql_session *session)
{
	struct session_transaction *transaction = &session->transaction;

	if (!session->settings.error_aborts)
		return session->running ? return_to(session, transaction->statement) : NULL;
	transaction->status = SQL_FAILED_TRANSACTION;
	if (transaction->savepoint_count > 0)
		return return_to(session,
				 transaction->savepoints[transaction->savepoint_count - 1].mark);
	abort_block(session);
	return NULL;
}

void session_recover(struct sql_session *session)
{
	task_clear_interrupt();
	if (session->transaction.status == SQL_IDLE)
		session_rollback(session);
	else if (session->transaction.status == SQL_IN_TRANSACTION)
		log_and_free(recover_in_block(session), "session %u could not undo a statement",
			     session->sid);
}

struct error *session_savepoint(struct sql_session *session, const char *name)
{
	struct session_transaction *transaction = &session->transaction;

	if (transaction->savepoint_count >= MAX_SAVEPOINTS)
		return error_new("54000", "a transaction can have at most %d savepoints",
				 MAX_SAVEPOINTS);
	transaction->savepoints =
		xrealloc(transaction->savepoints,
			 (transaction->savepoint_count + 1) * sizeof(*transaction->savepoints));
	struct named_savepoint *added = &transaction->savepoints[transaction->savepoint_count++];
	text_copy(added->name, sizeof(added->name), name);
	added->mark = mark_now(session);
	return NULL;
}

static struct error *find_savepoint(const struct session_transaction *transaction, const char *name,
				    size_t *position)
{
	for (*position = transaction->savepoint_count; (*position)-- > 0;) {
		if (strcmp(transaction->savepoints[*position].name, name) == 0)
			return NULL;
	}
	return error_new("3B001", "savepoint \"%s\" does not exist", name);
}

struct error *session_release_savepoint(struct sql_session *session, const char *name)
{
	size_t position;

	TRY(find_savepoint(&session->transaction, name, &position));
	session->transaction.savepoint_count = position;
	return NULL;
}

struct error *session_rollback_to(struct sql_session *session, const char *name)
{
	struct session_transaction *transaction = &session->transaction;
	size_t position;

	TRY(find_savepoint(transaction, name, &position));
	transaction->savepoint_count = position + 1;
	TRY(return_to(session, transaction->savepoints[position].mark));
	transaction->status = SQL_IN_TRANSACTION;
	return NULL;
}
