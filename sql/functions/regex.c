/* The operators and functions that take a regular expression as their second argument. */
#include "sql/functions/builtin.h"
#include "sql/functions/like.h"
#include "sql/functions/pattern.h"
#include "sql/types/array.h"
#include "sql/types/text.h"

enum {
	NEGATED = 1,
	IGNORES_CASE = 2
};

static struct value flags_at(const struct call *call, size_t index)
{
	return index < argument_count(call) ? argument(call, index) : value_string("");
}

static bool is_global(struct value flags)
{
	return memchr(flags.data, 'g', flags.size) != NULL;
}

static struct error *compile_once(const struct call *call, struct value flags,
				  struct pattern **pattern)
{
	if (is_global(flags))
		return error_new("22023", "%s() does not support the \"global\" option",
				 call->resolved->function->name);
	return pattern_compile(call->context, argument(call, 1), flags, pattern);
}

/* Finds the next match, and moves `at` past it; past one more character if it is empty. */
static struct error *search_on(const struct call *call, struct pattern *pattern, size_t *at,
			       bool *found)
{
	struct value text = argument(call, 0);

	TRY(pattern_search(call->context, pattern, text, *at, found));
	if (!*found)
		return NULL;
	*at = pattern_match_end(pattern);
	if (*at == pattern_group_start(pattern, 0))
		*at += *at < text.size ? utf8_size(text.data[*at]) : 1;
	return NULL;
}

static struct error *search_first(const struct call *call, struct value flags,
				  struct pattern **pattern, bool *found)
{
	TRY(compile_once(call, flags, pattern));
	return pattern_search(call->context, *pattern, argument(call, 0), 0, found);
}

FUNCTION(matches)
{
	struct pattern *pattern = NULL;
	bool found = false;

	TRY(search_first(call,
			 call_variant(call) & IGNORES_CASE ? value_string("i") : flags_at(call, 2),
			 &pattern, &found));
	return give(result, value_boolean(found != (call_variant(call) & NEGATED)));
}

/* The first group, or the whole match if there is none. */
FUNCTION(matched_text)
{
	struct pattern *pattern = NULL;
	bool found = false;

	TRY(search_first(call, value_string(""), &pattern, &found));
	if (!found)
		return give(result, value_null());
	return give(result,
		    pattern_group(pattern, argument(call, 0), pattern_group_count(pattern) > 0));
}

FUNCTION(similar_text)
{
	struct value arguments[] = {argument(call, 0), value_null()};

	TRY(similar_to_pattern(call, argument(call, 1), argument(call, 2), &arguments[1]));
	return matched_text(&(struct call){call->context, call->resolved, arguments}, result);
}

static struct error *check_at_least(const struct call *call, size_t index, int64_t least)
{
	if (integer_argument(call, index) >= least)
		return NULL;
	return error_new("22023", "invalid value for argument %zu of %s(): %d", index + 1,
			 call->resolved->function->name, (int)integer_argument(call, index));
}

/* Turns the argument that numbers a character into its offset, which may lie past the end. */
static struct error *start_offset(const struct call *call, size_t index, size_t *at)
{
	struct value text = argument(call, 0);

	TRY(check_at_least(call, index, 1));

	size_t skipped = (size_t)integer_argument(call, index) - 1;

	*at = skipped > text_length(text) ? SIZE_MAX : text_offset(text, skipped);
	return NULL;
}

/* The arguments are text, pattern, start, N, (for a position) whether of the end, flags, group. */
FUNCTION(nth_match)
{
	bool wants_position = result_type(call) == TYPE_INT4;
	struct value text = argument(call, 0);
	struct pattern *pattern = NULL;
	size_t last = argument_count(call) - 1;
	size_t at = 0;
	bool found = true;

	TRY(start_offset(call, 2, &at));
	TRY(check_at_least(call, 3, 1));
	TRY(check_at_least(call, last, 0));
	if (wants_position && (uint64_t)integer_argument(call, 4) > 1)
		return check_at_least(call, 4, INT64_MAX);
	TRY(compile_once(call, argument(call, last - 1), &pattern));
	for (int64_t left = integer_argument(call, 3); left > 0 && found; left--)
		TRY(search_on(call, pattern, &at, &found));

	size_t group = (size_t)integer_argument(call, last);

	if (group == 1 && pattern_group_count(pattern) == 0)
		group = 0;
	*result = found ? pattern_group(pattern, text, group) : value_null();
	if (!wants_position)
		return NULL;
	if (result->is_null)
		return give(result, value_integer(0));
	at = pattern_group_start(pattern, group) + (integer_argument(call, 4) ? result->size : 0);
	return give(result, value_integer((int64_t)text_length(value_bytes(text.data, at)) + 1));
}

/* The groups, or the whole match if there are none. */
static struct error *groups_of(const struct call *call, const struct pattern *pattern,
			       struct value *result)
{
	size_t count = pattern_group_count(pattern);
	struct value *groups = ARENA_ARRAY(call_arena(call), struct value, count + 1);

	for (size_t i = 0; i <= count; i++)
		groups[i] = pattern_group(pattern, argument(call, 0), i);
	return array_build(call_arena(call), TYPE_TEXT, groups + (count > 0), MAX(count, 1),
			   result);
}

FUNCTION(first_groups)
{
	struct pattern *pattern = NULL;
	bool found = false;

	TRY(search_first(call, flags_at(call, 2), &pattern, &found));
	return found ? groups_of(call, pattern, result) : give(result, value_null());
}

SET_FUNCTION(each_groups)
{
	struct pattern *pattern = NULL;
	size_t at = (size_t)state->position;
	bool found = false;

	TRY(pattern_compile(call->context, argument(call, 1), flags_at(call, 2), &pattern));
	TRY(search_on(call, pattern, &at, &found));
	state->position = is_global(flags_at(call, 2)) ? (int64_t)at : INT64_MAX;
	*done = !found;
	return found ? groups_of(call, pattern, result) : NULL;
}

FUNCTION(count_matches)
{
	struct pattern *pattern = NULL;
	size_t at = 0;

	TRY(start_offset(call, 2, &at));
	TRY(compile_once(call, argument(call, 3), &pattern));
	*result = value_integer(-1);
	for (bool found = true; found; result->integer++)
		TRY(search_on(call, pattern, &at, &found));
	return NULL;
}

/* `position` is where the next field starts. An empty match splits only inside a field. */
SET_FUNCTION(each_field)
{
	struct value text = argument(call, 0);
	struct pattern *pattern = NULL;
	size_t start = (size_t)state->position;
	size_t at = start;
	bool found = false;

	TRY(compile_once(call, flags_at(call, 2), &pattern));
	*done = start > text.size;
	if (*done)
		return NULL;
	do
		TRY(search_on(call, pattern, &at, &found));
	while (found && (pattern_match_end(pattern) == start ||
			 pattern_group_start(pattern, 0) == text.size));
	state->position = found ? (int64_t)pattern_match_end(pattern) : INT64_MAX;
	return give(result,
		    value_bytes(text.data + start,
				(found ? pattern_group_start(pattern, 0) : text.size) - start));
}

FUNCTION(all_fields)
{
	return collect_set(call, each_field, result);
}

/* \1 to \9 stand for groups, \& for the whole match and \\ for a backslash. */
static struct error *append_replacement(const struct call *call, const struct pattern *pattern,
					struct bytes *out)
{
	struct value replacement = argument(call, 2);

	for (size_t i = 0; i < replacement.size; i++) {
		struct value piece = value_bytes(replacement.data + i, 1);
		uint8_t escaped =
			piece.data[0] == '\\' && i + 1 < replacement.size ? piece.data[1] : 0;

		if (escaped == '&' || (escaped >= '1' && escaped <= '9')) {
			piece = pattern_group(pattern, argument(call, 0),
					      escaped == '&' ? 0 : (size_t)escaped - '0');
			i++;
		}
		i += escaped == '\\';
		TRY(append_value(out, piece));
	}
	return NULL;
}

/* Replaces the match with the number `wanted` from `at` on, or for 0 all. */
static struct error *replace_from(const struct call *call, struct value flags, size_t at,
				  int64_t wanted, struct value *result)
{
	SCOPED_BYTES out = {0};
	struct value text = argument(call, 0);
	struct pattern *pattern = NULL;
	size_t copied = 0;
	bool found = true;

	TRY(pattern_compile(call->context, argument(call, 1), flags, &pattern));
	for (int64_t number = 1; found && (wanted == 0 || number <= wanted); number++) {
		TRY(search_on(call, pattern, &at, &found));
		if (!found || number < wanted)
			continue;
		TRY(append_value(&out, value_bytes(text.data + copied,
						   pattern_group_start(pattern, 0) - copied)));
		TRY(append_replacement(call, pattern, &out));
		copied = pattern_match_end(pattern);
	}
	TRY(append_value(&out, text_skip(text, copied)));
	return give_buffer(call, &out, result);
}

FUNCTION(replace)
{
	return replace_from(call, flags_at(call, 3), 0, !is_global(flags_at(call, 3)), result);
}

FUNCTION(replace_nth)
{
	size_t at = 0;

	TRY(start_offset(call, 3, &at));
	TRY(check_at_least(call, 4, 0));
	return replace_from(call, argument(call, 5), at, integer_argument(call, 4), result);
}

/* clang-format off */
#define OPERATORS_FOR(type)                                                                        \
	{"~", TYPE_BOOL, {type, TYPE_TEXT}, matches},                                              \
	{"!~", TYPE_BOOL, {type, TYPE_TEXT}, matches, .variant = NEGATED},                         \
	{"~*", TYPE_BOOL, {type, TYPE_TEXT}, matches, .variant = IGNORES_CASE},                    \
	{"!~*", TYPE_BOOL, {type, TYPE_TEXT}, matches, .variant = NEGATED | IGNORES_CASE}
#define WITH_AND_WITHOUT_FLAGS(name, result, ...)                                                  \
	{name, result, {TYPE_TEXT, TYPE_TEXT}, __VA_ARGS__},                                       \
	{name, result, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, __VA_ARGS__}
#define DEFAULTS(...) .defaults = (const char *const[]){__VA_ARGS__}
/* clang-format on */

static const struct function rows[] = {
	OPERATORS_FOR(TYPE_TEXT),
	OPERATORS_FOR(TYPE_BPCHAR),
	OPERATORS_FOR(TYPE_NAME),
	WITH_AND_WITHOUT_FLAGS("regexp_like", TYPE_BOOL, matches),
	WITH_AND_WITHOUT_FLAGS("regexp_match", TYPE_TEXT_ARRAY, first_groups),
	WITH_AND_WITHOUT_FLAGS("regexp_matches", TYPE_TEXT_ARRAY, RETURNS_SET(each_groups)),
	WITH_AND_WITHOUT_FLAGS("regexp_split_to_array", TYPE_TEXT_ARRAY, all_fields),
	WITH_AND_WITHOUT_FLAGS("regexp_split_to_table", TYPE_TEXT, RETURNS_SET(each_field)),
	{"substring", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT}, matched_text},
	{"substring", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, similar_text},
	{"regexp_count",
	 TYPE_INT4,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_INT4, TYPE_TEXT},
	 count_matches,
	 DEFAULTS(NULL, NULL, "1", "")},
	{"regexp_substr",
	 TYPE_TEXT,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_INT4, TYPE_INT4, TYPE_TEXT, TYPE_INT4},
	 nth_match,
	 DEFAULTS(NULL, NULL, "1", "1", "", "0")},
	{"regexp_instr",
	 TYPE_INT4,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_INT4, TYPE_INT4, TYPE_INT4, TYPE_TEXT, TYPE_INT4},
	 nth_match,
	 DEFAULTS(NULL, NULL, "1", "1", "0", "", "0")},
	{"regexp_replace",
	 TYPE_TEXT,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT, TYPE_INT4, TYPE_INT4, TYPE_TEXT},
	 replace_nth,
	 DEFAULTS(NULL, NULL, NULL, NULL, "1", "")},
	{"regexp_replace", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, replace},
	{"regexp_replace", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, replace},
};

FUNCTION_TABLE(regex_functions, rows);
