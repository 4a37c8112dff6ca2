#include "node/cli/options.h"

#include <ctype.h>
#include <inttypes.h>

#include "common/parameters.h"

const struct option command_options[OPTION_KINDS] = {
	[OPTION_NODES] = {"--nodes", "N", "the number of instances; 3 for a new cluster"},
	[OPTION_PORT] = {"--port", "P", "instance N listens on P + N - 1; 5501 for a new cluster"},
	[OPTION_MONITOR] = {"--monitor", "local|corosync", "the node monitor; local by default"},
	[OPTION_SET] = {"--set", "NAME=VALUE",
			"save a parameter in paraserv.conf; may be repeated"},
	[OPTION_INSTANCE] = {"--instance", "N", "the instance; by default the first"},
	[OPTION_HOW] = {"--how", "kill|pause|partition", "the fault; kill by default"},
	[OPTION_BLOCK] = {"--block", "B", "this block; with --redo, only its records"},
	[OPTION_REDO] = {"--redo", "N", "the redo of instance N since its last checkpoint"},
	[OPTION_FROM_SCN] = {"--from-scn", "S", "leave out older records"},
	[OPTION_TO] = {"--to", "B", "the backup's folder, new or empty"},
	[OPTION_FROM] = {"--from", "B", "the backup's folder"},
	[OPTION_KEEP] = {"--keep", "B", "the oldest backup that must still roll forward"},
	[OPTION_UNTIL_SCN] = {"--until-scn", "S", "apply no later change; by default all archived"},
	[OPTION_ARCHIVE] = {"--archive", "A", "where the archive is now; '' to use none"},
	[OPTION_INTERVAL] = {"--interval", "SECONDS", "the time between two screens; 1 by default"},
	[OPTION_COUNT] = {"--count", "N", "end after this many screens or records"},
	[OPTION_JSON] = {"--json", NULL, "print JSON"},
	[OPTION_ABORT] = {"--abort", NULL, "kill the instances; the next start recovers"},
	[OPTION_CONFIRM] = {"--confirm", NULL, "you have made sure that the instance is off"},
	[OPTION_FORCE] = {"--force", NULL, "destroy what the image holds"},
	[OPTION_DIR] = {"--dir", "D", "the cluster's folder; $PARASERV_DIR or " DEFAULT_DIR},
};

static struct error *parse_large_number(const char *what, const char *text, uint64_t most,
					uint64_t *number)
{
	char *end;

	*number = strtoull(text, &end, 10);
	if (!isdigit((unsigned char)*text) || *end != '\0' || *number < 1 || *number > most)
		return error_new(WRONG_USAGE,
				 "%s must be a number from 1 to %" PRIu64 ", not \"%s\"", what,
				 most, text);
	return NULL;
}

struct error *option_number(const char *what, const char *text, unsigned most, unsigned *number)
{
	uint64_t large;

	TRY(parse_large_number(what, text, most, &large));
	*number = (unsigned)large;
	return NULL;
}

static struct error *check_choice(const struct option *option, const char *value)
{
	for (const char *choice = option->value; *choice; choice += *choice == '|') {
		size_t length = strcspn(choice, "|");

		if (length == strlen(value) && strncmp(choice, value, length) == 0)
			return NULL;
		choice += length;
	}
	return error_new(WRONG_USAGE, "%s takes %s, not \"%s\"", option->name, option->value,
			 value);
}

/* Takes `name`. */
static struct error *add_setting(struct invocation *invocation, char *name, const char *value)
{
	struct parameters *scratch = NEW(struct parameters);

	for (char *letter = name; *letter; letter++)
		*letter = (char)tolower((unsigned char)*letter);
	invocation->settings = xrealloc(invocation->settings,
					(invocation->setting_count + 1) * sizeof(struct setting));
	invocation->settings[invocation->setting_count++] = (struct setting){name, value};
	parameters_init(scratch);
	struct error *error = parameters_set(scratch, name, value);

	free(scratch);
	return error;
}

static struct error *apply_option(struct invocation *invocation, enum option_id id,
				  const char *value)
{
	const struct option *option = &command_options[id];
	const char *equals = strchr(value, '=');
	unsigned port;

	switch (id) {
	case OPTION_NODES:
		return option_number(option->name, value, MAX_INSTANCES, &invocation->nodes);
	case OPTION_PORT:
		TRY(option_number(option->name, value, UINT16_MAX, &port));
		return add_setting(invocation, xstrdup("port"), value);
	case OPTION_MONITOR:
		TRY(check_choice(option, value));
		return add_setting(invocation, xstrdup("monitor"), value);
	case OPTION_SET:
		if (!equals)
			return error_new(WRONG_USAGE, "--set takes NAME=VALUE, not \"%s\"", value);
		return add_setting(invocation, xstrndup(value, (size_t)(equals - value)),
				   equals + 1);
	case OPTION_BLOCK:
		return option_number(option->name, value, UINT32_MAX, &invocation->block);
	case OPTION_FROM_SCN:
		return parse_large_number(option->name, value, INT64_MAX, &invocation->from_scn);
	case OPTION_UNTIL_SCN:
		return parse_large_number(option->name, value, INT64_MAX, &invocation->until_scn);
	case OPTION_TO:
	case OPTION_FROM:
	case OPTION_KEEP:
		invocation->backup = value;
		return *value ? NULL : error_new(WRONG_USAGE, "%s needs a folder", option->name);
	case OPTION_ARCHIVE:
		invocation->archive = value;
		return NULL;
	case OPTION_REDO:
	case OPTION_INSTANCE:
		return option_number(option->name, value, MAX_INSTANCES, &invocation->instance);
	case OPTION_HOW:
		invocation->how = value;
		return check_choice(option, value);
	case OPTION_INTERVAL:
		return option_number(option->name, value, 3600, &invocation->interval);
	case OPTION_COUNT:
		return option_number(option->name, value, INT32_MAX, &invocation->count);
	case OPTION_DIR:
		invocation->dir = value;
		return *value ? NULL : error_new(WRONG_USAGE, "--dir needs a folder");
	default:
		invocation->json |= id == OPTION_JSON;
		invocation->abort |= id == OPTION_ABORT;
		invocation->confirm |= id == OPTION_CONFIRM;
		invocation->force |= id == OPTION_FORCE;
		return NULL;
	}
}

struct error *option_parse(struct invocation *invocation, enum option_id id, char ***words)
{
	const char *equals = strchr(**words, '=');

	if (!command_options[id].value)
		return equals ? error_new(WRONG_USAGE, "%s takes no value",
					  command_options[id].name)
			      : apply_option(invocation, id, "");
	if (!equals && !(*words)[1])
		return error_new(WRONG_USAGE, "%s needs a value", command_options[id].name);
	return apply_option(invocation, id, equals ? equals + 1 : *++*words);
}
