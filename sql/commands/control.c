/* BEGIN, COMMIT, ROLLBACK, savepoints, two-phase commit and LOCK TABLE. */
#include "sql/commands/commands.h"
#include "storage/transaction/prepared.h"

#define KIND(name) PG_QUERY__TRANSACTION_STMT_KIND__TRANS_STMT_##name

static struct error *begin(struct sql_session *session, const PgQuery__TransactionStmt *statement)
{
	if (session->transaction.status != SQL_IDLE)
		session_warning(session,
				error_new("25001", "there is already a transaction in progress"));
	TRY(set_transaction_modes(session, "", statement->options, statement->n_options));
	session->transaction.status = SQL_IN_TRANSACTION;
	return NULL;
}

/* Stricter than require_block(): a simple query of several statements will not do. */
static struct error *require_begin(const struct sql_session *session, const char *command)
{
	if (session->transaction.status == SQL_IDLE)
		return error_new("25P01", "%s can only be used in transaction blocks", command);
	return NULL;
}

static struct error *end(struct sql_session *session, struct portal *portal, bool commits,
			 bool chains)
{
	struct session_transaction *transaction = &session->transaction;
	struct characteristics characteristics = transaction->characteristics;

	if (chains)
		TRY(require_begin(session, commits ? "COMMIT AND CHAIN" : "ROLLBACK AND CHAIN"));
	if (transaction->status == SQL_IDLE)
		session_warning(session, error_new("25P01", "there is no transaction in progress"));
	if (commits && transaction->status != SQL_FAILED_TRANSACTION) {
		portal->command = "COMMIT";
		TRY(session_commit(session));
	} else {
		portal->command = "ROLLBACK";
		session_rollback(session);
	}
	if (chains) {
		session_begin_statement(session);
		transaction->characteristics = characteristics;
		transaction->status = SQL_IN_TRANSACTION;
	}
	return NULL;
}

static struct error *check_prepared_owner(struct sql_session *session, const char *gid)
{
	struct prepared_transaction *list;
	size_t count;

	if (!session->role)
		return NULL;
	TRY(session_refresh(session));
	TRY(prepared_list(session->sql->engine, &session->scratch, &list, &count));
	for (size_t i = 0; i < count; i++) {
		if (strcmp(list[i].gid, gid) != 0)
			continue;
		if (strcmp(list[i].owner, session->user) == 0)
			return require_same_user(session);
		return require_administrator(session, "finish another user's prepared transaction");
	}
	return error_new("42704", "prepared transaction with identifier \"%s\" does not exist",
			 gid);
}

static struct error *finish_prepared(struct sql_session *session, struct portal *portal,
				     const PgQuery__TransactionStmt *statement)
{
	bool commits = statement->kind == KIND(COMMIT_PREPARED);

	portal->command = commits ? "COMMIT PREPARED" : "ROLLBACK PREPARED";
	TRY(forbid_block(session, portal->command));
	TRY(session_check_writable(session, portal->command));
	TRY(check_prepared_owner(session, statement->gid));
	return prepared_finish(session->sql->engine, statement->gid, commits);
}

struct error *run_transaction_control(struct sql_session *session, struct portal *portal,
				      const PgQuery__Node *node)
{
	const PgQuery__TransactionStmt *statement = node->transaction_stmt;

	switch (statement->kind) {
	case KIND(START):
		portal->command = "START TRANSACTION";
		return begin(session, statement);
	case KIND(BEGIN):
		return begin(session, statement);
	case KIND(COMMIT):
	case KIND(ROLLBACK):
		return end(session, portal, statement->kind == KIND(COMMIT), statement->chain);
	case KIND(SAVEPOINT):
		portal->command = "SAVEPOINT";
		TRY(require_begin(session, "SAVEPOINT"));
		return session_savepoint(session, statement->savepoint_name);
	case KIND(RELEASE):
		portal->command = "RELEASE";
		TRY(require_begin(session, "RELEASE SAVEPOINT"));
		return session_release_savepoint(session, statement->savepoint_name);
	case KIND(ROLLBACK_TO):
		portal->command = "ROLLBACK";
		TRY(require_begin(session, "ROLLBACK TO SAVEPOINT"));
		return session_rollback_to(session, statement->savepoint_name);
	case KIND(PREPARE):
		if (session->transaction.status != SQL_IN_TRANSACTION)
			return end(session, portal, false, false);
		portal->command = "PREPARE TRANSACTION";
		return session_prepare(session, statement->gid);
	default:
		return finish_prepared(session, portal, statement);
	}
}

/* By the grammar's number for each of PostgreSQL's modes. No mode keeps queries out. */
static const enum lock_mode table_lock_modes[] = {
	[1] = LOCK_CR,	 /* ACCESS SHARE */
	[2] = LOCK_CR,	 /* ROW SHARE */
	[3] = LOCK_CW,	 /* ROW EXCLUSIVE */
	[4] = LOCK_NONE, /* SHARE UPDATE EXCLUSIVE */
	[5] = LOCK_PR,	 /* SHARE */
	[6] = LOCK_PW,	 /* SHARE ROW EXCLUSIVE */
	[7] = LOCK_EX,	 /* EXCLUSIVE */
	[8] = LOCK_EX,	 /* ACCESS EXCLUSIVE */
};

static struct error *try_lock(struct sql_session *session, struct resolver *resolver,
			      struct qualified_name name, enum lock_mode mode, bool no_wait)
{
	const struct relation *table;

	TRY(session_refresh(session));
	resolver->edition = session->edition;
	TRY(resolver_find(resolver, name.schema, name.name, RELATION_READ, &table));
	if (table->kind != RELATION_TABLE)
		return error_new("42809", "\"%s\" is not a table", table->name);
	TRY(require_privilege(session, object_of(table),
			      PRIVILEGE_UPDATE | PRIVILEGE_DELETE | PRIVILEGE_TRUNCATE |
				      (mode <= LOCK_CW ? PRIVILEGE_INSERT : 0)));
	TRY(check_table_locks_enabled(object_of(table)));
	TRY(lock_table(session, table, mode, no_wait));
	return session_refresh(session);
}

static struct error *lock_by_name(struct sql_session *session, struct qualified_name name,
				  enum lock_mode mode, bool no_wait)
{
	for (bool is_current = false; !is_current;) {
		struct resolver resolver = {0};
		struct error *error = try_lock(session, &resolver, name, mode, no_wait);

		is_current = resolver_is_current(&resolver);
		resolver_clear(&resolver);
		TRY(error);
	}
	return NULL;
}

struct error *run_lock_table(struct sql_session *session, struct portal *portal,
			     const PgQuery__Node *node)
{
	const PgQuery__LockStmt *statement = node->lock_stmt;
	enum lock_mode mode = table_lock_modes[statement->mode];

	if (mode == LOCK_NONE)
		return error_unsupported("the lock mode SHARE UPDATE EXCLUSIVE");
	TRY(require_block(session, "LOCK TABLE"));
	for (size_t i = 0; i < statement->n_relations; i++)
		TRY(lock_by_name(session, name_of_range(statement->relations[i]->range_var), mode,
				 statement->nowait));
	return NULL;
}
