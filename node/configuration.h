/*
 * The parameter file: `name = value` lines for all instances, then `[instance N]` sections with
 * overrides. A later line wins over an earlier one. Nothing here needs a task or does I/O.
 */
#pragma once

#include "common/instance.h"
#include "common/parameters.h"

struct assignment {
	instance_id instance; /* NO_INSTANCE for all */
	unsigned line;
	char *name; /* in lower case */
	char *value;
};

/* Zeroed, it is an empty file. */
struct configuration {
	char *text;
	struct assignment *assignments;
	size_t count;
	instance_set instances;	     /* those that have a section */
	unsigned first_section_line; /* 0 if there is none */
};

/* Checks every name and value. The message of an error starts with "line N: ". */
MUST_USE struct error *configuration_parse(struct slice text, struct configuration *configuration);
void configuration_destroy(struct configuration *configuration);

/* A port that is given for all is that of instance 1, and instance N gets that plus N - 1. */
MUST_USE struct error *configuration_resolve(const struct configuration *configuration,
					     instance_id instance, struct parameters *parameters);

/* These edit `text`, and keep the user's comments and order. After an error nothing has changed. */
MUST_USE struct error *configuration_set(struct configuration *configuration, const char *name,
					 const char *value);
MUST_USE struct error *configuration_add_instance(struct configuration *configuration,
						  instance_id instance);
