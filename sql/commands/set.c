/* SET, RESET, SHOW and DISCARD. */
#include "sql/commands/commands.h"

#define SET_KIND(name) PG_QUERY__VARIABLE_SET_KIND__VAR_##name

struct error *set_transaction_modes(struct sql_session *session, const char *prefix,
				    PgQuery__Node *const *modes, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const PgQuery__DefElem *mode = modes[i]->def_elem;

		/* DEFERRABLE asks for a snapshot that cannot fail to serialise, as any here is. */
		if (strcmp(mode->defname, "transaction_deferrable") == 0)
			continue;
		TRY(setting_change(session,
				   arena_printf(&session->scratch, "%s%s", prefix, mode->defname),
				   constant_text(&session->scratch, mode->arg), false));
	}
	return NULL;
}

static void warn_outside_block(struct sql_session *session, const char *command)
{
	struct error *warning = require_block(session, command);

	if (warning)
		session_warning(session, warning);
}

static struct error *set_modes(struct sql_session *session, const PgQuery__VariableSetStmt *set)
{
	if (strcmp(set->name, "SESSION CHARACTERISTICS") == 0)
		return set_transaction_modes(session, "default_", set->args, set->n_args);
	if (strcmp(set->name, "TRANSACTION") != 0)
		return error_unsupported("SET TRANSACTION SNAPSHOT");
	warn_outside_block(session, "SET TRANSACTION");
	return set_transaction_modes(session, "", set->args, set->n_args);
}

static struct error *set_value(struct sql_session *session, const PgQuery__VariableSetStmt *set)
{
	const char *value = NULL;

	for (size_t i = 0; i < set->n_args; i++) {
		const char *item = constant_text(&session->scratch, set->args[i]);

		if (!item)
			return error_unsupported(
				"a setting's value that is no word, string or number");
		if (i >= 100)
			return error_new("54000", "a setting takes at most 100 values");
		value = value ? arena_printf(&session->scratch, "%s, %s", value, item) : item;
	}
	if (set->is_local)
		warn_outside_block(session, "SET LOCAL");
	return setting_change(session, set->name, value, set->is_local);
}

struct error *run_set(struct sql_session *session, struct portal *portal, const PgQuery__Node *node)
{
	const PgQuery__VariableSetStmt *set = node->variable_set_stmt;

	switch (set->kind) {
	case SET_KIND(SET_MULTI):
		return set_modes(session, set);
	case SET_KIND(RESET_ALL):
		portal->command = "RESET";
		settings_reset_all(session);
		return NULL;
	case SET_KIND(RESET):
		portal->command = "RESET";
		return set_value(session, set);
	case SET_KIND(SET_CURRENT):
		return error_unsupported("SET ... FROM CURRENT");
	default:
		return set_value(session, set);
	}
}

#define TEXT_COLUMN(title)                                                                         \
	((struct sql_column){                                                                      \
		.name = (title), .type = TYPE_TEXT, .type_size = -1, .type_modifier = -1})

struct error *describe_show(struct sql_session *session, const char *name, struct arena *arena,
			    struct sql_description *description)
{
	struct sql_column *columns = ARENA_ARRAY(arena, struct sql_column, 3);
	struct shown_setting shown;

	*description = (struct sql_description){.returns_rows = true, .columns = columns};
	if (strcmp(name, "all") == 0) {
		columns[description->column_count++] = TEXT_COLUMN("name");
		columns[description->column_count++] = TEXT_COLUMN("setting");
		columns[description->column_count++] = TEXT_COLUMN("description");
		return NULL;
	}
	TRY(setting_show(session, name, arena, &shown));
	columns[description->column_count++] = TEXT_COLUMN(shown.name);
	return NULL;
}

struct error *run_show(struct sql_session *session, struct portal *portal,
		       const PgQuery__Node *node)
{
	const char *name = node->variable_show_stmt->name;
	struct stored_rows *rows = &portal->stored;
	struct shown_setting one, *all;

	if (strcmp(name, "all") != 0) {
		TRY(setting_show(session, name, &portal->arena, &one));
		*rows = (struct stored_rows){ARENA_NEW(&portal->arena, struct value), 1};
		rows->values[0] = value_string(one.value);
		return NULL;
	}
	rows->count = settings_list(session, &portal->arena, &all);
	rows->values = ARENA_ARRAY(&portal->arena, struct value, 3 * rows->count);
	for (size_t i = 0; i < rows->count; i++) {
		rows->values[3 * i] = value_string(all[i].name);
		rows->values[3 * i + 1] = value_string(all[i].value);
		rows->values[3 * i + 2] = value_string(all[i].description);
	}
	return NULL;
}

static struct error *discard_all(struct sql_session *session)
{
	TRY(forbid_block(session, "DISCARD ALL"));
	portals_close_newer(session, 0);
	prepared_forget_named(session);
	settings_reset_all(session);
	user_locks_release_all(session);
	session_forget_sequences(session);
	return NULL;
}

/* PLANS and TEMP have nothing to do: plans are the instance's, and no table is temporary. */
struct error *run_discard(struct sql_session *session, struct portal *portal,
			  const PgQuery__Node *node)
{
	switch (node->discard_stmt->target) {
	case PG_QUERY__DISCARD_MODE__DISCARD_ALL:
		portal->command = "DISCARD ALL";
		return discard_all(session);
	case PG_QUERY__DISCARD_MODE__DISCARD_SEQUENCES:
		portal->command = "DISCARD SEQUENCES";
		session_forget_sequences(session);
		return NULL;
	case PG_QUERY__DISCARD_MODE__DISCARD_PLANS:
		portal->command = "DISCARD PLANS";
		return NULL;
	default:
		portal->command = "DISCARD TEMP";
		return NULL;
	}
}
