/* What others need to know of the patterns of LIKE and SIMILAR TO. */
#pragma once

#include "common/base.h"
#include "sql/types/value.h"

struct call;
struct error;

/* The start of a LIKE pattern that is plain text, with which every match therefore begins. */
struct value like_prefix(struct value pattern);

/* The regular expression that means the same as a pattern of SIMILAR TO. */
MUST_USE struct error *similar_to_pattern(const struct call *call, struct value similar,
					  struct value escape, struct value *result);
