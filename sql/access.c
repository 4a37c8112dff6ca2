#include "sql/access.h"

#include "sql/session.h"
#include "sql/syntax.h"

const char *privilege_name(unsigned bit)
{
	static const char *const names[PRIVILEGE_COUNT] = {
		"select", "insert", "update", "delete", "truncate", "references", "usage"};

	return names[bit];
}

bool user_exists(const struct edition *edition, const char *user)
{
	return strcmp(user, FIRST_USER) == 0 || edition_find_role(edition, user);
}

bool user_is_administrator(const struct edition *edition, const char *user)
{
	if (strcmp(user, FIRST_USER) == 0)
		return true;

	const struct object *role = edition_find_role(edition, user);
	return role && role->definition->role->is_administrator;
}

bool shows_statements(const struct relation *relation)
{
	return strcmp(relation->name + (relation->name[0] == 'g'), "v$sql") == 0;
}

unsigned user_privileges(const struct edition *edition, const char *user,
			 const struct object *object)
{
	const Stored__Object *definition = object->definition;
	unsigned privileges = 0;

	if (user_is_administrator(edition, user) ||
	    (definition && strcmp(definition->owner, user) == 0))
		return (1u << PRIVILEGE_COUNT) - 1;
	if (!definition)
		return shows_statements(&object->relation) ? 0 : PRIVILEGE_SELECT;
	for (size_t i = 0; i < definition->n_grants; i++) {
		const Stored__Grant *grant = definition->grants[i];

		if (!*grant->user || strcmp(grant->user, user) == 0)
			privileges |= grant->privileges;
	}
	return privileges;
}

struct error *require_same_user(const struct sql_session *session)
{
	const struct object *role = edition_find_role(session->edition, session->user);

	if (!session->role || (role && role->relation.id == session->role))
		return NULL;
	return error_new("42501", "the user \"%s\" has been dropped", session->user);
}

struct error *require_administrator(const struct sql_session *session, const char *action)
{
	TRY(require_same_user(session));
	if (user_is_administrator(session->edition, session->user))
		return NULL;
	return error_new("42501", "only an administrator may %s", action);
}

struct error *require_owner(const struct sql_session *session, const struct object *object)
{
	TRY(require_same_user(session));
	if (user_is_administrator(session->edition, session->user) ||
	    strcmp(object->definition->owner, session->user) == 0)
		return NULL;
	return error_new("42501", "must be owner of %s %s",
			 relation_kind_name(object->relation.kind), object->relation.name);
}

static struct error *error_denied(const struct object *object)
{
	return error_new("42501", "permission denied for %s %s",
			 relation_kind_name(object->relation.kind), object->relation.name);
}

struct error *require_privilege(const struct sql_session *session, const struct object *object,
				unsigned privileges)
{
	TRY(require_same_user(session));
	if (user_privileges(session->edition, session->user, object) & privileges)
		return NULL;
	return error_denied(object);
}

/* What a statement needs */

struct survey {
	struct resolver *resolver;
	const PgQuery__RangeVar *target; /* of the write that is being visited */
};

static void need(struct resolver *resolver, const PgQuery__RangeVar *name, unsigned privileges)
{
	const struct entry *entry =
		edition_find(resolver->edition, name->schemaname, name->relname);

	for (size_t i = 0; entry && i < resolver->count; i++) {
		if (resolver->dependencies[i].object == entry->object)
			resolver->dependencies[i].privileges |= privileges;
	}
}

static bool names_column(const void *tree)
{
	return tree_contains(tree, &pg_query__column_ref__descriptor);
}

static unsigned insert_privileges(const PgQuery__InsertStmt *insert)
{
	unsigned privileges = PRIVILEGE_INSERT;

	if (insert->on_conflict_clause && insert->on_conflict_clause->n_target_list > 0)
		privileges |= PRIVILEGE_UPDATE | PRIVILEGE_SELECT;
	for (size_t i = 0; i < insert->n_returning_list; i++) {
		if (names_column(insert->returning_list[i]))
			privileges |= PRIVILEGE_SELECT;
	}
	return privileges;
}

/*
 * A write's target is the first field of its statement, and so the next name to be visited. An
 * UPDATE or DELETE that names any column is taken to read its target.
 */
static void survey_message(void *visited, void *context)
{
	const ProtobufCMessage *message = visited;
	struct survey *survey = context;
	unsigned privileges;

	if (message->descriptor == &pg_query__range_var__descriptor) {
		if (visited != survey->target)
			need(survey->resolver, visited, PRIVILEGE_SELECT);
		return;
	}
	if (message->descriptor == &pg_query__insert_stmt__descriptor) {
		survey->target = ((const PgQuery__InsertStmt *)visited)->relation;
		privileges = insert_privileges(visited);
	} else if (message->descriptor == &pg_query__update_stmt__descriptor) {
		survey->target = ((const PgQuery__UpdateStmt *)visited)->relation;
		privileges = PRIVILEGE_UPDATE | (names_column(visited) ? PRIVILEGE_SELECT : 0);
	} else if (message->descriptor == &pg_query__delete_stmt__descriptor) {
		survey->target = ((const PgQuery__DeleteStmt *)visited)->relation;
		privileges = PRIVILEGE_DELETE | (names_column(visited) ? PRIVILEGE_SELECT : 0);
	} else {
		return;
	}
	need(survey->resolver, survey->target, privileges);
}

void note_privileges(struct resolver *resolver, const PgQuery__Node *statement)
{
	tree_visit(statement, NULL, survey_message, &(struct survey){resolver});
	for (size_t i = 0; i < resolver->count; i++) {
		if (resolver->dependencies[i].locks_rows)
			resolver->dependencies[i].privileges |= PRIVILEGE_UPDATE;
	}
}

static struct error *check_view_owner(const struct edition *edition, const Stored__Object *view)
{
	for (size_t i = 0; i < view->view->n_uses; i++) {
		const struct entry *used = edition_find_id(edition, view->view->uses[i]);

		if (used &&
		    !(user_privileges(edition, view->owner, used->object) & PRIVILEGE_SELECT))
			return error_denied(used->object);
	}
	return NULL;
}

struct error *require_noted_privileges(const struct sql_session *session,
				       const struct resolver *resolver)
{
	if (LIKELY(!session->role))
		return NULL;
	TRY(require_same_user(session));
	for (size_t i = 0; i < resolver->count; i++) {
		const struct dependency *dependency = &resolver->dependencies[i];
		const struct object *object = dependency->object;

		if (dependency->privileges &
		    ~user_privileges(session->edition, session->user, object))
			return error_denied(object);
		if (object->relation.kind == RELATION_VIEW)
			TRY(check_view_owner(session->edition, object->definition));
	}
	return NULL;
}
