/* The command line. command_line.c lists the commands, and options.c their options. */
#pragma once

#include "common/error.h"
#include "common/instance.h"

#define EXIT_USAGE 2

struct setting {
	char *name;
	const char *value;
};

/* What the user typed, checked. A number that was not given is 0, and a text NULL. */
struct invocation {
	const char *dir;
	instance_id instance; /* the operand N, --instance or --redo */
	unsigned nodes;
	struct setting *settings; /* --set, and the options that stand for a parameter */
	size_t setting_count;
	const char *how;
	unsigned block;
	uint64_t from_scn, until_scn;
	const char *backup; /* the folder of --to, --from or --keep */
	const char *archive;
	unsigned interval;
	unsigned count;
	bool json, abort, confirm, force;
	char **rest; /* the arguments for psql; ends with NULL */
};

/* Returns the exit status. */
int command_line_run(int count, char **words);
/* To standard error, with its detail and hint. */
void print_complaint(const struct error *error);

struct cluster;

typedef struct error *command_function(struct cluster *cluster,
				       const struct invocation *invocation);

command_function command_up, command_start, command_down, command_stop, command_status;
command_function command_sql, command_evict, command_fence, command_check, command_format;
command_function command_backup, command_restore, command_prune, command_health;
command_function command_serve, command_password, command_top, command_ipc, command_dump;
