/*
 * Regular expressions in PostgreSQL's notation, run by PCRE2. A session keeps the last few that it
 * compiled. A pattern is valid until the session's next pattern_compile().
 */
#pragma once

#include "sql/types/codec.h"

struct pattern;

/* `flags` are the letters of regexp_match() and its kin; "g" is left to the caller. */
MUST_USE struct error *pattern_compile(const struct call_context *context, struct value source,
				       struct value flags, struct pattern **pattern);

/* Looks from byte `start` on. Fails with 54000 if that takes too many steps or too much memory. */
MUST_USE struct error *pattern_search(const struct call_context *context, struct pattern *pattern,
				      struct value text, size_t start, bool *found);

size_t pattern_group_count(const struct pattern *pattern);

/* Where in the text a group of the last match starts, and where the whole, group 0, ends. */
size_t pattern_group_start(const struct pattern *pattern, size_t group);
size_t pattern_match_end(const struct pattern *pattern);

/* What a group of the last match holds; NULL if it took no part, or there is none such. */
struct value pattern_group(const struct pattern *pattern, struct value text, size_t group);
