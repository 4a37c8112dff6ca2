#include "sql/ddl/ddl.h"

#include "common/log.h"
#include "common/task.h"
#include "sql/ddl/statements.h"
#include "sql/dictionary/sweeper.h"

#define NODE(kind) PG_QUERY__NODE__NODE_##kind
#define ANY_OBJECT PG_QUERY__OBJECT_TYPE__OBJECT_TYPE_UNDEFINED

static const struct {
	PgQuery__Node__NodeCase node;
	PgQuery__ObjectType object;
	struct ddl_kind kind;
} kinds[] = {
	{NODE(CREATE_STMT), ANY_OBJECT, {"CREATE TABLE", create_table}},
	{NODE(CREATE_TABLE_AS_STMT), OBJECT(TABLE), {"SELECT", create_table_as, true}},
	{NODE(SELECT_STMT), ANY_OBJECT, {"SELECT", create_table_as, true}},
	{NODE(TRUNCATE_STMT), ANY_OBJECT, {"TRUNCATE TABLE", truncate_tables}},
	{NODE(INDEX_STMT), ANY_OBJECT, {"CREATE INDEX", create_index}},
	{NODE(VIEW_STMT), ANY_OBJECT, {"CREATE VIEW", create_view}},
	{NODE(CREATE_SEQ_STMT), ANY_OBJECT, {"CREATE SEQUENCE", create_sequence}},
	{NODE(ALTER_SEQ_STMT), ANY_OBJECT, {"ALTER SEQUENCE", alter_sequence}},
	{NODE(ALTER_TABLE_STMT), OBJECT(TABLE), {"ALTER TABLE", alter_table}},
	{NODE(RENAME_STMT), OBJECT(TABLE), {"ALTER TABLE", rename_object}},
	{NODE(RENAME_STMT), OBJECT(COLUMN), {"ALTER TABLE", rename_object}},
	{NODE(RENAME_STMT), OBJECT(TABCONSTRAINT), {"ALTER TABLE", rename_object}},
	{NODE(RENAME_STMT), OBJECT(INDEX), {"ALTER INDEX", rename_object}},
	{NODE(RENAME_STMT), OBJECT(VIEW), {"ALTER VIEW", rename_object}},
	{NODE(RENAME_STMT), OBJECT(SEQUENCE), {"ALTER SEQUENCE", rename_object}},
	{NODE(CREATE_ROLE_STMT), ANY_OBJECT, {"CREATE ROLE", create_user}},
	{NODE(ALTER_ROLE_STMT), ANY_OBJECT, {"ALTER ROLE", alter_user}},
	{NODE(DROP_ROLE_STMT), ANY_OBJECT, {"DROP ROLE", drop_users}},
	{NODE(GRANT_STMT), ANY_OBJECT, {"GRANT", grant_or_revoke}},
	{NODE(DROP_STMT), OBJECT(TABLE), {"DROP TABLE", drop_objects}},
	{NODE(DROP_STMT), OBJECT(INDEX), {"DROP INDEX", drop_objects}},
	{NODE(DROP_STMT), OBJECT(VIEW), {"DROP VIEW", drop_objects}},
	{NODE(DROP_STMT), OBJECT(SEQUENCE), {"DROP SEQUENCE", drop_objects}},
};

static PgQuery__ObjectType object_type_of(const PgQuery__Node *statement)
{
	switch (statement->node_case) {
	case NODE(CREATE_TABLE_AS_STMT):
		return statement->create_table_as_stmt->objtype;
	case NODE(ALTER_TABLE_STMT):
		return statement->alter_table_stmt->objtype;
	case NODE(RENAME_STMT):
		return statement->rename_stmt->rename_type;
	case NODE(DROP_STMT):
		return statement->drop_stmt->remove_type;
	default:
		return ANY_OBJECT;
	}
}

const struct ddl_kind *ddl_kind_of(const PgQuery__Node *statement)
{
	static const struct ddl_kind revoke = {"REVOKE", grant_or_revoke};

	if (NODE_IS(statement, GRANT_STMT) && !statement->grant_stmt->is_grant)
		return &revoke;
	for (size_t i = 0; i < ARRAY_SIZE(kinds); i++) {
		if (kinds[i].node == statement->node_case &&
		    kinds[i].object == object_type_of(statement))
			return &kinds[i].kind;
	}
	return NULL;
}

/* Step 2 of those in ddl.h: shutting out queries, and looking for DDL that came first */

static struct error *exclude_queries(struct ddl *ddl)
{
	struct enqueue_wait wait = session_lock_wait(ddl->session);

	for (const struct change *change = ddl->changes; change; change = change->next) {
		if (change->old && change->old->relation.kind == RELATION_TABLE)
			TRY(enqueue_acquire(&ddl->session->transaction.locks, TABLE_PIN(change->id),
					    LOCK_EX, &wait));
	}
	return NULL;
}

static bool is_anothers_name(const struct ddl *ddl, const char *name)
{
	const struct entry *entry = edition_find(ddl->session->edition, USER_SCHEMA, name);

	return entry && !ddl_find_change(ddl, entry->object->relation.id);
}

static bool has_lost_name(const struct ddl *ddl, const Stored__Object *definition)
{
	for (size_t i = 0; definition->table && i < definition->table->n_indexes; i++) {
		if (is_anothers_name(ddl, definition->table->indexes[i]->name))
			return true;
	}
	return is_anothers_name(ddl, definition->name);
}

/* Whether a view of this object was made, or replaced, after `start`. */
static bool has_new_dependent(const struct ddl *ddl, const struct edition *start, uint32_t id)
{
	FOR_EACH_STORED_OBJECT(object, ddl->session->edition) {
		if (!definition_uses(object->definition, id))
			continue;
		const struct entry *before = edition_find_id(start, object->relation.id);
		if (!before || before->object != object)
			return true;
	}
	return false;
}

/* Whether another has made a role of its name or, if it is being dropped, has come to name it. */
static bool role_was_overtaken(const struct ddl *ddl, const struct change *change)
{
	const struct edition *edition = ddl->session->edition;

	if (!change->old)
		return edition_find_role(edition, change->definition->name) != NULL;
	return !change->definition && find_object_naming(edition, change->old->relation.name);
}

static bool change_was_overtaken(const struct ddl *ddl, const struct edition *start,
				 const struct change *change)
{
	if ((change->old ? change->old->definition : change->definition)->role)
		return role_was_overtaken(ddl, change);
	return (change->definition && has_lost_name(ddl, change->definition)) ||
	       (change->old && has_new_dependent(ddl, start, change->id));
}

static bool was_overtaken(const struct ddl *ddl, const struct edition *start)
{
	for (const struct kept_object *kept = ddl->kept; kept; kept = kept->next) {
		if (kept->must_stay_current && kept->object->obsolete)
			return true;
	}
	for (const struct change *change = ddl->changes; change; change = change->next) {
		if ((change->old || change->definition) && change_was_overtaken(ddl, start, change))
			return true;
	}
	return false;
}

/* Steps 1 to 3, short of the commit. `exclusion` comes to hold the dictionary's lock. */
static struct error *prepare_commit(struct ddl *ddl, const struct ddl_kind *kind,
				    const PgQuery__Node *statement, struct lock_group *exclusion,
				    bool *overtaken)
{
	struct sql_session *session = ddl->session;

	TRY(session_refresh(session));
	TRY(require_same_user(session));
	if (session->role)
		ddl_rely_on(ddl, edition_find_role(session->edition, session->user));

	struct edition *start = edition_retain(session->edition);
	struct error *error = kind->body(ddl, statement);

	if (!error && !ddl->spares_queries)
		error = exclude_queries(ddl);
	if (!error && ddl->changes)
		error = enqueue_acquire(exclusion, DICTIONARY_LOCK, LOCK_EX, NULL);
	if (!error && ddl->changes)
		error = dictionary_refresh_locked(ddl->dictionary, session->sid, &session->edition);
	*overtaken = !error && was_overtaken(ddl, start);
	edition_release(start);
	if (error || *overtaken)
		return error;
	for (const struct change *change = ddl->changes; change; change = change->next) {
		if (change->old || change->definition)
			TRY(dictionary_write(ddl->dictionary, ddl->transaction, change->id,
					     change->old, change->definition, &ddl->arena));
	}
	return NULL;
}

/* Step 4: dropping segments */

static void drop_segment(struct ddl *ddl, struct segment segment)
{
	struct error *error =
		segments_drop(ddl->dictionary->engine, (struct segment_set){&segment, 1});

	if (error)
		sweeper_wake(ddl->session->sql->sweeper);
	log_and_free(error, "segment %u is left for the sweeper", segment.object);
}

static void drop_unless_named(struct ddl *ddl, struct segment segment)
{
	for (const struct change *change = ddl->changes; change; change = change->next) {
		if (change->definition && definition_has_segment(change->definition, segment))
			return;
	}
	drop_segment(ddl, segment);
}

static void drop_replaced_segments(struct ddl *ddl)
{
	for (const struct change *change = ddl->changes; change; change = change->next) {
		const struct relation *old = change->old ? &change->old->relation : NULL;

		if (!old || old->kind != RELATION_TABLE)
			continue;
		for (size_t i = 0; i < old->index_count; i++)
			drop_unless_named(ddl, old->indexes[i].btree->segment);
		drop_unless_named(ddl, old->heap->segment);
	}
	for (size_t i = 0; i < ddl->new_segment_count; i++)
		drop_unless_named(ddl, ddl->new_segments[i]);
}

/*
 * The dictionary's lock goes before the table locks do, so that whoever gets one of those finds its
 * edition out of date.
 */
static struct error *commit(struct ddl *ddl, struct lock_group *exclusion)
{
	struct error *error = transaction_commit(ddl->transaction);

	enqueue_release(exclusion, DICTIONARY_LOCK);
	if (error) {
		/* Only the dictionary can tell which segments are in use now. */
		session_rollback_work(ddl->session);
		sweeper_wake(ddl->session->sql->sweeper);
		return error;
	}
	error = session_commit_work(ddl->session);
	drop_replaced_segments(ddl);
	return error;
}

static void abandon(struct ddl *ddl, struct lock_group *exclusion)
{
	enqueue_release(exclusion, DICTIONARY_LOCK);
	session_rollback_work(ddl->session);
	for (size_t i = 0; i < ddl->new_segment_count; i++)
		drop_segment(ddl, ddl->new_segments[i]);
}

static struct error *attempt(struct sql_session *session, const struct ddl_kind *kind,
			     const PgQuery__Node *statement, uint64_t *row_count, bool *overtaken)
{
	struct ddl ddl = {.session = session,
			  .dictionary = session->sql->dictionary,
			  .transaction = session->transaction.work};
	struct lock_group exclusion;

	*overtaken = false;
	lock_group_init(&exclusion, session->sql->dlm, LOCK_GROUP_SESSION, session->sid);
	TRY(enqueue_acquire(&exclusion, SEGMENTS_LOCK, LOCK_CW, NULL));

	struct error *error = prepare_commit(&ddl, kind, statement, &exclusion, overtaken);
	if (error || *overtaken)
		abandon(&ddl, &exclusion);
	else
		error = commit(&ddl, &exclusion);

	enqueue_release_all(&exclusion);
	*row_count = ddl.row_count;
	for (const struct kept_object *kept = ddl.kept; kept; kept = kept->next)
		object_release(kept->object);
	free(ddl.new_segments);
	arena_destroy(&ddl.arena);
	return error;
}

struct error *ddl_run(struct sql_session *session, const struct ddl_kind *kind,
		      const PgQuery__Node *statement, uint64_t *row_count)
{
	const char *name = kind->counts_rows ? "CREATE TABLE AS" : kind->tag;
	bool had_work = session_has_work(session);

	TRY(session_check_writable(session, name));
	TRY(session_commit_work(session));
	if (had_work)
		session_notice(
			session,
			error_detail(error_new("00000",
					       "%s committed the transaction's earlier work", name),
				     "DDL runs as a transaction of its own."));
	for (bool overtaken = true; overtaken;) {
		TRY(task_check_interrupt());
		TRY(attempt(session, kind, statement, row_count, &overtaken));
	}
	return NULL;
}
