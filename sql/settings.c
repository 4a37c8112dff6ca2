#include "sql/settings.h"

#include <strings.h>

#include "common/runtime.h"
#include "sql/setting_table.h"

#define MAX_SETTINGS 1000

struct setting {
	const struct setting_definition *definition;
	char *custom_name;
	char *value;
	char *reset;	/* what RESET restores */
	char *masked;	/* under SET LOCAL, the value that returns at the commit; else NULL */
	char *reported; /* what the client last heard; NULL at first */
};

/* What a setting was before a change. */
struct setting_change {
	size_t index;
	char *value;
	char *masked;
};

static const char *name_of(const struct setting *setting)
{
	return setting->custom_name ? setting->custom_name : setting->definition->name;
}

static const char *value_of(const struct sql_session *session, const struct setting *setting)
{
	return setting->definition->show ? setting->definition->show(session) : setting->value;
}

static void replace(char **text, char *replacement)
{
	free(*text);
	*text = replacement;
}

/* Takes over `value`. */
static void install(struct sql_session *session, struct setting *setting, char *value)
{
	replace(&setting->value, value);
	if (setting->definition->apply)
		setting->definition->apply(session, value);
	session->settings.may_need_report = true;
}

static const char *parameter_text(struct arena *arena, const struct parameter_definition *parameter)
{
	char text[PARAMETER_TEXT_SIZE];

	runtime_format_parameter(parameter, text);
	return arena_strdup(arena, text);
}

static struct setting *add(struct sql_session *session, const struct setting_definition *definition)
{
	struct settings *settings = &session->settings;
	const char *initial = definition->initial;

	if (!initial)
		initial = parameter_text(&session->scratch, parameter_find(definition->name));
	settings->all = xrealloc(settings->all, (settings->count + 1) * sizeof(struct setting));
	struct setting *setting = &settings->all[settings->count++];
	*setting = (struct setting){.definition = definition, .reset = xstrdup(initial)};
	install(session, setting, xstrdup(initial));
	return setting;
}

void settings_init(struct sql_session *session)
{
	for (size_t i = 0; setting_definition_at(i); i++)
		add(session, setting_definition_at(i));
}

void settings_destroy(struct sql_session *session)
{
	struct settings *settings = &session->settings;

	ASSERT(settings->change_count == 0);
	for (size_t i = 0; i < settings->count; i++) {
		free(settings->all[i].custom_name);
		free(settings->all[i].value);
		free(settings->all[i].reset);
		free(settings->all[i].reported);
	}
	free(settings->all);
	free(settings->changes);
}

static struct setting *find(const struct settings *settings, const char *name)
{
	for (size_t i = 0; i < settings->count; i++) {
		if (strcasecmp(name_of(&settings->all[i]), name) == 0)
			return &settings->all[i];
	}
	return NULL;
}

bool setting_exists(const struct sql_session *session, const char *name)
{
	return find(&session->settings, name) != NULL;
}

static struct error *error_unknown(const char *name)
{
	return error_new("42704", "unrecognized configuration parameter \"%s\"", name);
}

/* Finds the setting to change, and checks the value, which is NULL for a reset. */
static struct error *prepare_change(struct sql_session *session, const char *name,
				    struct setting **found, const char **value)
{
	struct setting *setting = find(&session->settings, name);

	if (!setting && parameter_find(name) && parameter_find(name)->is_online)
		return error_hint(error_new("55P02",
					    "parameter \"%s\" cannot be changed for one session",
					    name),
				  "ALTER SYSTEM SET changes it for the instance.");
	if (!setting && parameter_find(name))
		return error_hint(error_new("55P02",
					    "parameter \"%s\" cannot be changed without restarting "
					    "the instance",
					    name),
				  "Set it in paraserv.conf.");
	if (!setting && !strchr(name, '.'))
		return error_unknown(name);
	if (!setting) {
		if (session->settings.count >= MAX_SETTINGS)
			return error_new("54000", "a session can have at most %d settings",
					 MAX_SETTINGS);
		setting = add(session, custom_setting_definition());
		setting->custom_name = xstrdup(name);
	}
	if (!setting->definition->check)
		return error_new("55P02", "parameter \"%s\" cannot be changed", name_of(setting));
	*found = setting;
	return setting->definition->check(session, setting->definition,
					  *value ? *value : setting->reset, value);
}

static void change(struct sql_session *session, struct setting *setting, const char *value,
		   bool is_local)
{
	struct settings *settings = &session->settings;
	struct setting_change before = {(size_t)(setting - settings->all), setting->value,
					setting->masked};

	settings->changes =
		xrealloc(settings->changes, (settings->change_count + 1) * sizeof(before));
	settings->changes[settings->change_count++] = before;
	setting->value = NULL;
	setting->masked = is_local ? xstrdup(before.masked ? before.masked : before.value) : NULL;
	install(session, setting, xstrdup(value));
}

struct error *setting_change(struct sql_session *session, const char *name, const char *value,
			     bool is_local)
{
	struct setting *setting = NULL;

	TRY(prepare_change(session, name, &setting, &value));
	if (setting->definition->show)
		setting->definition->apply(session, value);
	else
		change(session, setting, value, is_local);
	return NULL;
}

struct error *sql_session_configure(struct sql_session *session, const char *name,
				    const char *value)
{
	struct setting *setting = NULL;

	TRY(text_validate(name, strlen(name)));
	TRY(text_validate(value, strlen(value)));
	TRY(prepare_change(session, name, &setting, &value));
	replace(&setting->reset, xstrdup(value));
	install(session, setting, xstrdup(value));
	return NULL;
}

void settings_reset_all(struct sql_session *session)
{
	for (size_t i = 0; i < session->settings.count; i++) {
		struct setting *setting = &session->settings.all[i];

		if (setting->masked || strcmp(setting->value, setting->reset) != 0)
			change(session, setting, setting->reset, false);
	}
}

void settings_rewind(struct sql_session *session, size_t count)
{
	struct settings *settings = &session->settings;

	while (settings->change_count > count) {
		const struct setting_change *before = &settings->changes[--settings->change_count];
		struct setting *setting = &settings->all[before->index];

		replace(&setting->masked, before->masked);
		install(session, setting, before->value);
	}
}

void settings_commit(struct sql_session *session)
{
	struct settings *settings = &session->settings;

	while (settings->change_count > 0) {
		const struct setting_change *before = &settings->changes[--settings->change_count];
		struct setting *setting = &settings->all[before->index];

		free(before->value);
		free(before->masked);
		if (setting->masked)
			install(session, setting, setting->masked);
		setting->masked = NULL;
	}
}

static struct shown_setting show_own(struct sql_session *session, const struct setting *setting,
				     struct arena *arena)
{
	return (struct shown_setting){name_of(setting),
				      arena_strdup(arena, value_of(session, setting)),
				      setting->definition->description};
}

static struct shown_setting show_parameter(const struct parameter_definition *parameter,
					   struct arena *arena)
{
	return (struct shown_setting){parameter->name, parameter_text(arena, parameter),
				      parameter->description};
}

struct error *setting_show(struct sql_session *session, const char *name, struct arena *arena,
			   struct shown_setting *shown)
{
	const struct setting *setting = find(&session->settings, name);

	if (strcasecmp(name, "max_connections") == 0) {
		*shown = show_parameter(parameter_find("sessions"), arena);
		shown->name = "max_connections";
	} else if (setting)
		*shown = show_own(session, setting, arena);
	else if (parameter_find(name))
		*shown = show_parameter(parameter_find(name), arena);
	else
		return error_unknown(name);
	return NULL;
}

static int compare_names(const void *left, const void *right)
{
	const struct shown_setting *a = left, *b = right;

	return strcasecmp(a->name, b->name);
}

size_t settings_list(struct sql_session *session, struct arena *arena, struct shown_setting **shown)
{
	const struct settings *settings = &session->settings;
	size_t parameters = 0, count = 0;

	while (parameter_at(parameters))
		parameters++;
	*shown = ARENA_ARRAY(arena, struct shown_setting, settings->count + parameters);
	for (size_t i = 0; i < settings->count; i++)
		(*shown)[count++] = show_own(session, &settings->all[i], arena);
	for (size_t i = 0; i < parameters; i++) {
		if (!find(settings, parameter_at(i)->name))
			(*shown)[count++] = show_parameter(parameter_at(i), arena);
	}
	qsort(*shown, count, sizeof(**shown), compare_names);
	return count;
}

struct error *sql_session_report_settings(struct sql_session *session)
{
	struct settings *settings = &session->settings;

	for (size_t i = 0; settings->may_need_report && i < settings->count; i++) {
		struct setting *setting = &settings->all[i];
		const char *value = value_of(session, setting);

		if (!setting->definition->is_reported ||
		    (setting->reported && strcmp(setting->reported, value) == 0))
			continue;
		TRY(session->client->methods->setting(session->client, name_of(setting), value));
		replace(&setting->reported, xstrdup(value));
	}
	settings->may_need_report = false;
	return NULL;
}
