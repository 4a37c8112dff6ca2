/* The instance's parameters: one field for each PARAMETER line in common/declared/. */
#pragma once

#include "common/error.h"

#define PARAMETER_TEXT_SIZE 512

typedef int64_t parameter_INTEGER;
typedef uint64_t parameter_SIZE; /* bytes; written with K, M or G */
typedef bool parameter_BOOLEAN;
typedef char parameter_TEXT[PARAMETER_TEXT_SIZE];
typedef _Atomic int64_t parameter_ONLINE_INTEGER;
typedef _Atomic uint64_t parameter_ONLINE_SIZE;
typedef _Atomic bool parameter_ONLINE_BOOLEAN;
typedef parameter_TEXT parameter_ONLINE_TEXT;

/* It holds no pointers, so assignment copies it. */
struct parameters {
#define PARAMETER(type, name, initial, limits, description) parameter_##type name;
#include "common/declared.h"
};

enum parameter_type {
	PARAMETER_INTEGER,
	PARAMETER_SIZE,
	PARAMETER_BOOLEAN,
	PARAMETER_TEXT,
};

struct parameter_definition {
	const char *name;
	enum parameter_type type;
	bool is_online;
	const char *initial;
	int64_t least, most;
	const char *choices; /* "this|that", or NULL */
	const char *description;
	size_t offset;
};

/* None of these needs a task. */
void parameters_init(struct parameters *parameters);
/* An unknown name is 42704, with the nearest name in the hint. A bad value is 22023. */
MUST_USE struct error *parameters_set(struct parameters *parameters, const char *name,
				      const char *value);
/* NULL past the last, and for an unknown name. */
const struct parameter_definition *parameter_at(size_t index);
const struct parameter_definition *parameter_find(const char *name);
/* The value, in a form that parameters_set() accepts. Secrets in fence_options become "***". */
void parameter_format(const struct parameters *parameters,
		      const struct parameter_definition *definition,
		      char text[PARAMETER_TEXT_SIZE]);
