/* CREATE, ALTER and DROP USER. */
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

	if (strcmp(name, "password") == 0)
		return set_password(ddl, user->role, constant_text(&ddl->arena, option->arg));
	TRY(require_administrator(ddl->session, "change a user's attributes"));
	if (!option->arg || !NODE_IS(option->arg, BOOLEAN))
		return error_new("0A000", "the role option %s is not supported", name);
	bool value = option->arg->boolean->boolval;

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
