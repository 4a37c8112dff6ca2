/* CREATE, ALTER and DROP USER, GRANT and REVOKE. Objects name their owners and grantees. */
#include "sql/ddl/statements.h"
#include "storage/engine.h"

/* "" stands for PUBLIC. */
static const char *user_named(const struct ddl *ddl, const PgQuery__RoleSpec *role)
{
	if (role->roletype == PG_QUERY__ROLE_SPEC_TYPE__ROLESPEC_PUBLIC)
		return "";
	return *role->rolename ? role->rolename : ddl->session->user;
}

static struct error *error_no_user(const char *name)
{
	return error_new("42704", "role \"%s\" does not exist", *name ? name : "public");
}

struct error *ddl_find_user(struct ddl *ddl, const PgQuery__RoleSpec *spec, const char **name)
{
	*name = user_named(ddl, spec);
	if (!user_exists(ddl->session->edition, *name))
		return error_no_user(*name);

	struct object *role = edition_find_role(ddl->session->edition, *name);
	if (role)
		ddl_rely_on(ddl, role);
	return NULL;
}

/* Users */

static struct error *set_password(struct ddl *ddl, Stored__Role *role, const char *password)
{
	const struct sql_cluster *cluster = &ddl->session->sql->cluster;
	struct bytes verifier = {0};

	role->has_password_set = true;
	role->verifier = "";
	if (!password || !*password)
		return NULL;
	if (!cluster->make_verifier)
		return error_unsupported("a password on an instance without a listener");

	struct error *error = cluster->make_verifier(password, &verifier);
	role->verifier = arena_strdup(&ddl->arena, bytes_text(&verifier));
	bytes_destroy(&verifier);
	return error;
}

static struct error *set_attribute(struct ddl *ddl, Stored__Object *user,
				   const PgQuery__DefElem *option)
{
	const char *name = option->defname;
	bool value = false;

	if (strcmp(name, "password") == 0)
		return set_password(ddl, user->role, constant_text(&ddl->arena, option->arg));
	TRY(require_administrator(ddl->session, "change a user's attributes"));
	if (option->arg && NODE_IS(option->arg, BOOLEAN))
		value = option->arg->boolean->boolval;
	else
		return error_new("0A000", "the role option %s is not supported", name);

	bool is_superuser = strcmp(name, "superuser") == 0;
	if (!is_superuser && strcmp(name, "canlogin") != 0) {
		/*
		 * All the others are accepted as every user has them: INHERIT, and NO for the rest.
		 */
		if (value == (strcmp(name, "inherit") == 0))
			return NULL;
		return error_new("0A000", "the role option %s is not supported", name);
	}
	if (!value && strcmp(user->name, FIRST_USER) == 0)
		return error_new("42501", "the user " FIRST_USER
					  " must stay an administrator who can log in");
	if (is_superuser)
		user->role->is_administrator = value;
	else
		user->role->can_log_in = value;
	return NULL;
}

static struct error *set_attributes(struct ddl *ddl, struct change *user,
				    PgQuery__Node *const *options, size_t count)
{
	for (size_t i = 0; i < count; i++)
		TRY(set_attribute(ddl, user->definition, options[i]->def_elem));
	return NULL;
}

static struct error *new_role(struct ddl *ddl, const char *name, struct change **user)
{
	object_number id;

	TRY(engine_new_object(ddl->dictionary->engine, &id));
	*user = ddl_create(ddl, id, name);
	(*user)->definition->owner = "";
	(*user)->definition->role = NEW_STORED(ddl, Stored__Role, STORED__ROLE__INIT);
	return NULL;
}

struct error *create_user(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__CreateRoleStmt *statement = node->create_role_stmt;
	struct change *user = NULL;

	TRY(require_administrator(ddl->session, "create users"));
	if (user_exists(ddl->session->edition, statement->role))
		return error_new("42710", "role \"%s\" already exists", statement->role);
	TRY(new_role(ddl, statement->role, &user));
	user->definition->role->can_log_in =
		statement->stmt_type == PG_QUERY__ROLE_STMT_TYPE__ROLESTMT_USER;
	user->definition->role->has_password_set = true;
	return set_attributes(ddl, user, statement->options, statement->n_options);
}

struct error *alter_user(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__AlterRoleStmt *statement = node->alter_role_stmt;
	struct change *user = NULL;
	const char *name;

	TRY(ddl_find_user(ddl, statement->role, &name));
	TRY(require_same_user(ddl->session));
	if (strcmp(name, ddl->session->user) != 0)
		TRY(require_administrator(ddl->session, "change other users"));

	struct object *role = edition_find_role(ddl->session->edition, name);
	if (role) {
		user = ddl_edit(ddl, role);
	} else {
		TRY(new_role(ddl, FIRST_USER, &user));
		user->definition->role->is_administrator = user->definition->role->can_log_in =
			true;
	}
	return set_attributes(ddl, user, statement->options, statement->n_options);
}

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

static struct error *drop_user(struct ddl *ddl, const char *name, bool missing_ok)
{
	const struct edition *edition = ddl->session->edition;
	struct object *role = edition_find_role(edition, name);

	if (strcmp(name, ddl->session->user) == 0)
		return error_new("55006", "current user cannot be dropped");
	if (strcmp(name, FIRST_USER) == 0)
		return error_new("2BP01", "the user " FIRST_USER " cannot be dropped");
	if (!role && !missing_ok)
		return error_no_user(name);
	if (!role) {
		session_notice(ddl->session,
			       error_new("00000", "role \"%s\" does not exist, skipping", name));
		return NULL;
	}

	const struct object *object = find_object_naming(edition, name);
	if (object)
		return error_detail(
			error_new("2BP01",
				  "role \"%s\" cannot be dropped because some objects depend on it",
				  name),
			"It owns or has privileges on %s %s.",
			relation_kind_name(object->relation.kind), object->relation.name);
	ddl_edit(ddl, role)->definition = NULL;
	return NULL;
}

struct error *drop_users(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__DropRoleStmt *statement = node->drop_role_stmt;

	TRY(require_administrator(ddl->session, "drop users"));
	for (size_t i = 0; i < statement->n_roles; i++)
		TRY(drop_user(ddl, user_named(ddl, statement->roles[i]->role_spec),
			      statement->missing_ok));
	return NULL;
}

/* Grants */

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
		const char *user = user_named(ddl, statement->grantees[i]->role_spec);
		size_t position;

		if (*user)
			TRY(ddl_find_user(ddl, statement->grantees[i]->role_spec, &user));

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
