/* GRANT and REVOKE. Objects name their owners and grantees. */
#include "sql/ddl/statements.h"

static Stored__Grant *find_grant(const Stored__Object *definition, const char *user,
				 size_t *position)
{
	for (*position = 0; *position < definition->n_grants; (*position)++) {
		if (strcmp(definition->grants[*position]->user, user) == 0)
			return definition->grants[*position];
	}
	return NULL;
}

const struct object *find_object_naming(const struct edition *edition, const char *user)
{
	size_t position;

	FOR_EACH_STORED_OBJECT(object, edition) {
		if (strcmp(object->definition->owner, user) == 0 ||
		    find_grant(object->definition, user, &position))
			return object;
	}
	return NULL;
}

static struct error *read_privileges(const PgQuery__GrantStmt *statement, bool is_sequence,
				     unsigned *privileges)
{
	unsigned possible = is_sequence ? PRIVILEGE_SELECT | PRIVILEGE_UPDATE | PRIVILEGE_USAGE
					: PRIVILEGE_USAGE - 1;

	*privileges = statement->n_privileges > 0 ? 0 : possible;
	for (size_t i = 0; i < statement->n_privileges; i++) {
		const PgQuery__AccessPriv *named = statement->privileges[i]->access_priv;
		unsigned bit = 0;

		if (named->n_cols > 0)
			return error_unsupported("a privilege on single columns");
		while (bit < PRIVILEGE_COUNT && strcmp(privilege_name(bit), named->priv_name) != 0)
			bit++;
		if (!(possible & 1u << bit))
			return error_new("0LP01", "invalid privilege type %s for %s",
					 named->priv_name, is_sequence ? "sequence" : "table");
		*privileges |= 1u << bit;
	}
	return NULL;
}

static struct error *change_grants(struct ddl *ddl, Stored__Object *definition,
				   const PgQuery__GrantStmt *statement)
{
	unsigned privileges;

	TRY(read_privileges(statement, definition->sequence != NULL, &privileges));
	for (size_t i = 0; i < statement->n_grantees; i++) {
		const PgQuery__RoleSpec *grantee = statement->grantees[i]->role_spec;
		const char *user = ""; /* stands for PUBLIC */
		size_t position;

		if (grantee->roletype != PG_QUERY__ROLE_SPEC_TYPE__ROLESPEC_PUBLIC)
			TRY(ddl_find_user(ddl, grantee, &user));

		Stored__Grant *grant = find_grant(definition, user, &position);
		if (!grant) {
			grant = NEW_STORED(ddl, Stored__Grant, STORED__GRANT__INIT);
			grant->user = (char *)user;
			APPEND(ddl, definition, grants, grant);
		}
		grant->privileges = statement->is_grant ? grant->privileges | privileges
							: grant->privileges & ~privileges;
		if (grant->privileges == 0)
			REMOVE(definition, grants, position);
	}
	return NULL;
}

/* A grant takes no lock: it is of no concern to statements that are running. */
static struct error *grant_on(struct ddl *ddl, struct object *object,
			      const PgQuery__GrantStmt *statement)
{
	if (!object->definition)
		return error_unsupported("a privilege on a system catalog");
	TRY(require_owner(ddl->session, object));
	return change_grants(ddl, ddl_edit(ddl, object)->definition, statement);
}

static struct error *grant_in_schema(struct ddl *ddl, const PgQuery__GrantStmt *statement,
				     bool on_sequences)
{
	for (size_t i = 0; i < statement->n_objects; i++) {
		if (strcmp(node_string(statement->objects[i]), USER_SCHEMA) != 0)
			return error_new("3F000", "schema \"%s\" has no users' objects",
					 node_string(statement->objects[i]));
	}
	FOR_EACH_STORED_OBJECT(object, ddl->session->edition) {
		if ((object->relation.kind == RELATION_SEQUENCE) == on_sequences)
			TRY(grant_on(ddl, object, statement));
	}
	return NULL;
}

struct error *grant_or_revoke(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__GrantStmt *statement = node->grant_stmt;
	bool on_sequences = statement->objtype == PG_QUERY__OBJECT_TYPE__OBJECT_SEQUENCE;

	if (statement->grant_option || statement->grantor)
		return error_unsupported("GRANT OPTION or GRANTED BY");
	if (!on_sequences && statement->objtype != PG_QUERY__OBJECT_TYPE__OBJECT_TABLE)
		return error_hint(
			error_unsupported("a privilege on anything but a table, view or sequence"),
			"Every user may connect, and may create in the schema " USER_SCHEMA ".");
	ddl->spares_queries = true;
	if (statement->targtype == PG_QUERY__GRANT_TARGET_TYPE__ACL_TARGET_ALL_IN_SCHEMA)
		return grant_in_schema(ddl, statement, on_sequences);
	for (size_t i = 0; i < statement->n_objects; i++) {
		struct qualified_name name = name_of_range(statement->objects[i]->range_var);
		const struct entry *entry =
			edition_find(ddl->session->edition, name.schema, name.name);

		if (!entry)
			return error_no_relation(name.schema, name.name);
		if (entry->index ||
		    (on_sequences && entry->object->relation.kind != RELATION_SEQUENCE))
			return error_new("42809", "\"%s\" is not a %s", name.name,
					 on_sequences ? "sequence" : "table");
		TRY(grant_on(ddl, entry->object, statement));
	}
	return NULL;
}
