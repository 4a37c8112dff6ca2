/* The options of all commands, and how each goes into an invocation. */
#pragma once

#include "node/cli/command.h"

#define DEFAULT_DIR "./paraserv-data"
#define WRONG_USAGE "42601"

enum option_id {
	OPTION_NODES,
	OPTION_PORT,
	OPTION_MONITOR,
	OPTION_SET,
	OPTION_INSTANCE,
	OPTION_HOW,
	OPTION_BLOCK,
	OPTION_REDO,
	OPTION_FROM_SCN,
	OPTION_TO, /* these three name a backup */
	OPTION_FROM,
	OPTION_KEEP,
	OPTION_UNTIL_SCN,
	OPTION_ARCHIVE,
	OPTION_INTERVAL,
	OPTION_COUNT,
	OPTION_JSON,
	OPTION_ABORT,
	OPTION_CONFIRM,
	OPTION_FORCE,
	OPTION_DIR,
	OPTION_KINDS
};

struct option {
	const char *name;
	const char *value; /* NULL if it takes none */
	const char *help;
};

extern const struct option command_options[OPTION_KINDS];

/* Moves `*words` on if the option's value is the next word. */
MUST_USE struct error *option_parse(struct invocation *invocation, enum option_id id,
				    char ***words);
/* From 1 to `most`. `what` names it in the error. */
MUST_USE struct error *option_number(const char *what, const char *text, unsigned most,
				     unsigned *number);
