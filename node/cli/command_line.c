/* Parses the command line, prints its help, and runs the command. */
#include <errno.h>
#include <stdio.h>

#include "node/cli/cluster.h"
#include "node/cli/options.h"

#define TAKES(option) (1u << OPTION_##option)
#define SETUP_OPTIONS (TAKES(NODES) | TAKES(PORT) | TAKES(MONITOR) | TAKES(SET))

enum operands {
	NO_OPERAND,
	INSTANCE_OPERAND,
	PSQL_OPERANDS,
};

static const struct command {
	const char *name;
	command_function *run;
	enum cluster_need need;
	enum operands operands;
	unsigned options; /* beside --dir */
	const char *summary;
} commands[] = {
	{"up", command_up, CLUSTER_MAY_BE_NEW, NO_OPERAND, SETUP_OPTIONS,
	 "Create the cluster on first use, and start the instances that are down"},
	{"down", command_down, CLUSTER_FOLDER_ONLY, NO_OPERAND, TAKES(ABORT), "Stop all instances"},
	{"start", command_start, CLUSTER_EXISTS, INSTANCE_OPERAND, 0,
	 "Start one instance; a new number grows the cluster"},
	{"stop", command_stop, CLUSTER_EXISTS, INSTANCE_OPERAND, 0,
	 "Let one instance leave cleanly"},
	{"status", command_status, CLUSTER_EXISTS, NO_OPERAND, TAKES(JSON),
	 "Show the incarnation and the state of each instance"},
	{"health", command_health, CLUSTER_EXISTS, NO_OPERAND, TAKES(INSTANCE),
	 "Ask an instance's /healthz; exit with 0 only if it is open"},
	{"sql", command_sql, CLUSTER_EXISTS, PSQL_OPERANDS, TAKES(INSTANCE), "Run psql, connected"},
	{"top", command_top, CLUSTER_EXISTS, NO_OPERAND, TAKES(INTERVAL) | TAKES(COUNT),
	 "Watch rates, waits, hot blocks and blockers"},
	{"ipc", command_ipc, CLUSTER_EXISTS, NO_OPERAND, TAKES(INSTANCE),
	 "Show the shared memory segments of an SGA, and what they hold"},
	{"evict", command_evict, CLUSTER_EXISTS, INSTANCE_OPERAND, TAKES(HOW),
	 "Cause a fault, wait for the recovery, and print its timeline"},
	{"fence", command_fence, CLUSTER_EXISTS, INSTANCE_OPERAND, TAKES(CONFIRM),
	 "Give your word that an instance is off, where no agent can tell"},
	{"check", command_check, CLUSTER_EXISTS, NO_OPERAND, 0,
	 "Verify a stopped image: checksums, space, undo, tables and indexes"},
	{"dump", command_dump, CLUSTER_EXISTS, NO_OPERAND,
	 TAKES(BLOCK) | TAKES(REDO) | TAKES(FROM_SCN) | TAKES(COUNT),
	 "Print a block or a stretch of redo, as the image holds it"},
	{"backup", command_backup, CLUSTER_EXISTS, NO_OPERAND, TAKES(TO),
	 "Back the database up, while the cluster runs or not"},
	{"restore", command_restore, CLUSTER_MAY_BE_NEW, NO_OPERAND,
	 TAKES(FROM) | TAKES(UNTIL_SCN) | TAKES(ARCHIVE),
	 "Make a cluster's folder from a backup and the archived redo"},
	{"prune", command_prune, CLUSTER_EXISTS, NO_OPERAND, TAKES(KEEP) | TAKES(ARCHIVE),
	 "Verify a backup, and remove the archived redo that is older"},
	{"password", command_password, CLUSTER_EXISTS, NO_OPERAND, 0,
	 "Give admin a new random password, from each instance's next start"},
	{"format", command_format, CLUSTER_MAY_BE_NEW, NO_OPERAND, SETUP_OPTIONS | TAKES(FORCE),
	 "Make an image and a parameter file, and start nothing"},
	{"serve", command_serve, CLUSTER_EXISTS, NO_OPERAND, TAKES(INSTANCE),
	 "Run one instance in the foreground; SIGTERM is a clean leave"},
};

static bool takes(const struct command *command, enum option_id id)
{
	return id == OPTION_DIR || (command->options & (1u << id));
}

/* Help */

static void print_overview(FILE *out)
{
	fputs("paraserv is a shared-disk clustered SQL server.\n\n"
	      "Usage: paraserv COMMAND [OPTION]...\n\nCommands:\n",
	      out);
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(out, "  %-8s %s  %s\n", commands[i].name,
			commands[i].operands == INSTANCE_OPERAND ? "N" : " ", commands[i].summary);
	fputs("\n\"paraserv COMMAND --help\" lists a command's options, and \"paraserv "
	      "--version\"\n"
	      "prints the version. To begin: paraserv up && paraserv sql\n",
	      out);
}

static void print_help(const struct command *command)
{
	printf("Usage: paraserv %s%s [OPTION]...%s\n\n%s.\n\nOptions:\n", command->name,
	       command->operands == INSTANCE_OPERAND ? " N" : "",
	       command->operands == PSQL_OPERANDS ? " [PSQL ARGUMENT]..." : "", command->summary);
	for (enum option_id id = 0; id < OPTION_KINDS; id++) {
		const struct option *option = &command_options[id];

		if (takes(command, id))
			printf("  %s %-*s %s\n", option->name, 27 - (int)strlen(option->name),
			       option->value ? option->value : "", option->help);
	}
	printf("  %-28s %s\n", "--help", "print this help");
}

void print_complaint(const struct error *error)
{
	fflush(stdout);
	fprintf(stderr, "paraserv: %s\n", error->message);
	if (error->detail)
		fprintf(stderr, "DETAIL:  %s\n", error->detail);
	if (error->hint)
		fprintf(stderr, "HINT:  %s\n", error->hint);
}

/* Parsing */

/* OPTION_KINDS if the word is no option of this command. */
static enum option_id find_option(const struct command *command, const char *word)
{
	size_t length = strcspn(word, "=");
	enum option_id id = 0;

	while (id < OPTION_KINDS &&
	       !(takes(command, id) && strlen(command_options[id].name) == length &&
		 strncmp(command_options[id].name, word, length) == 0))
		id++;
	return id;
}

/* The words for psql are gathered at the start of `words`, which is never overtaken. */
static struct error *parse_words(const struct command *command, char **words,
				 struct invocation *invocation)
{
	char **kept = invocation->rest = words;

	for (; *words; words++) {
		enum option_id id = find_option(command, *words);

		if (id != OPTION_KINDS)
			TRY(option_parse(invocation, id, &words));
		else if (command->operands == PSQL_OPERANDS)
			*kept++ = *words;
		else if (**words == '-')
			return error_new(WRONG_USAGE, "%s has no option %s", command->name, *words);
		else if (command->operands == INSTANCE_OPERAND && !invocation->instance)
			TRY(option_number("the instance", *words, MAX_INSTANCES,
					  &invocation->instance));
		else
			return error_new(WRONG_USAGE, "unexpected argument \"%s\"", *words);
	}
	*kept = NULL;
	if (command->operands == INSTANCE_OPERAND && !invocation->instance)
		return error_new(WRONG_USAGE, "%s needs the number of an instance", command->name);
	if (takes(command, OPTION_BLOCK) && !invocation->block && !invocation->instance)
		return error_new(WRONG_USAGE, "%s needs --block or --redo", command->name);
	for (enum option_id id = OPTION_TO; id <= OPTION_KEEP; id++)
		if (takes(command, id) && !invocation->backup)
			return error_new(WRONG_USAGE, "%s needs %s", command->name,
					 command_options[id].name);
	if (takes(command, OPTION_CONFIRM) && !invocation->confirm)
		return error_detail(
			error_new(WRONG_USAGE, "%s needs --confirm", command->name),
			"If the instance can still write, the image will be corrupted.");
	return NULL;
}

/* Running */

static bool asks_for_help(const struct command *command, char **words)
{
	for (; *words; words++)
		if (strcmp(*words, "--help") == 0 ||
		    (strcmp(*words, "-h") == 0 && command->operands != PSQL_OPERANDS))
			return true;
	return false;
}

static int conclude(struct error *error, int failure)
{
	if (!error && fflush(stdout) != 0)
		error = error_from_errno(errno, "cannot write the output");
	if (!error)
		return EXIT_SUCCESS;
	print_complaint(error);
	error_free(error);
	return failure;
}

static struct error *execute(const struct command *command, const struct invocation *invocation)
{
	struct cluster cluster = {0};
	struct error *error = cluster_open(invocation->dir, command->need, &cluster);

	if (!error)
		error = command->run(&cluster, invocation);
	cluster_close(&cluster);
	return error;
}

static int run(const struct command *command, char **words)
{
	const char *dir = getenv("PARASERV_DIR");
	struct invocation invocation = {.dir = dir && *dir ? dir : DEFAULT_DIR};

	if (asks_for_help(command, words)) {
		print_help(command);
		return conclude(NULL, EXIT_FAILURE);
	}
	struct error *error = parse_words(command, words, &invocation);

	if (error && !error->hint)
		error_hint(error, "See \"paraserv %s --help\".", command->name);
	int status = error ? conclude(error, EXIT_USAGE)
			   : conclude(execute(command, &invocation), EXIT_FAILURE);

	for (size_t i = 0; i < invocation.setting_count; i++)
		free(invocation.settings[i].name);
	free(invocation.settings);
	return status;
}

int command_line_run(int count, char **words)
{
	if (count < 2) {
		print_overview(stderr);
		return EXIT_USAGE;
	}
	const char *name = words[1];

	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		if (strcmp(name, commands[i].name) == 0)
			return run(&commands[i], words + 2);
	if (!strcmp(name, "--help") || !strcmp(name, "-h") || !strcmp(name, "help"))
		print_overview(stdout);
	else if (strcmp(name, "--version") == 0)
		puts("paraserv " PARASERV_VERSION);
	else
		return conclude(error_hint(error_new(WRONG_USAGE, "unknown command \"%s\"", name),
					   "\"paraserv --help\" lists the commands."),
				EXIT_USAGE);
	return conclude(NULL, EXIT_FAILURE);
}
