/* LIKE and ILIKE, and the translation of SIMILAR TO into a regular expression. */
#include "sql/functions/like.h"

#include "sql/functions/builtin.h"
#include "sql/types/text.h"

#define STEPS_BETWEEN_CHECKS (1U << 20)

enum {
	NEGATED = 1,
	IGNORES_CASE = 2
};

struct place {
	size_t in_text, in_pattern;
};

static size_t character_size(const struct call *call, uint8_t first)
{
	return argument_type(call, 0) == TYPE_BYTEA ? 1 : utf8_size(first);
}

/* Moves past one element of the pattern other than %, if the text has it. */
static bool match_one(const struct call *call, struct place *at)
{
	uint8_t found = argument(call, 0).data[at->in_text];
	uint8_t wanted = argument(call, 1).data[at->in_pattern++];

	if (wanted == '_') {
		at->in_text += character_size(call, found);
		return true;
	}
	if (wanted == '\\')
		wanted = argument(call, 1).data[at->in_pattern++];
	at->in_text++;
	return call_variant(call) & IGNORES_CASE ? to_lower(found) == to_lower(wanted)
						 : found == wanted;
}

/* Only the latest % is ever tried again, so the work is at most text times pattern. */
FUNCTION(like)
{
	struct value text = argument(call, 0);
	struct value pattern = argument(call, 1);
	bool is_negated = call_variant(call) & NEGATED;
	struct place at = {0};
	struct place retry = {0};

	for (unsigned steps = 1; at.in_text < text.size; steps++) {
		size_t left = pattern.size - at.in_pattern;

		if (steps % STEPS_BETWEEN_CHECKS == 0)
			TRY(check_interrupts(call->context));
		if (left == 1 && pattern.data[at.in_pattern] == '\\')
			return error_new("22025",
					 "LIKE pattern must not end with escape character");
		if (left > 0 && pattern.data[at.in_pattern] == '%') {
			if (left == 1)
				return give(result, value_boolean(!is_negated));
			at.in_pattern++;
			retry = at;
		} else if (left == 0 || !match_one(call, &at)) {
			if (retry.in_pattern == 0)
				return give(result, value_boolean(is_negated));
			retry.in_text += character_size(call, text.data[retry.in_text]);
			at = retry;
		}
	}
	while (at.in_pattern < pattern.size && pattern.data[at.in_pattern] == '%')
		at.in_pattern++;
	return give(result, value_boolean((at.in_pattern == pattern.size) != is_negated));
}

static struct error *check_escape(const struct call *call, struct value escape)
{
	if (escape.size == 0 || escape.size == character_size(call, escape.data[0]))
		return NULL;
	return error_hint(error_new("22025", "invalid escape string"),
			  "It must be empty or one character.");
}

/* Takes the first character off `rest`, and says whether it is the escape. */
static bool take_character(const struct call *call, struct value *rest, struct value escape,
			   struct value *character)
{
	*character = value_bytes(rest->data, character_size(call, rest->data[0]));
	*rest = text_skip(*rest, character->size);
	return slice_equal(value_slice(*character), value_slice(escape));
}

/* Rewrites a pattern to use the backslash as its escape. */
FUNCTION(like_escape)
{
	SCOPED_BYTES out = {0};
	struct value character;
	bool is_escaped = false;

	TRY(check_escape(call, argument(call, 1)));
	for (struct value rest = argument(call, 0); rest.size > 0;) {
		bool escapes =
			take_character(call, &rest, argument(call, 1), &character) && !is_escaped;

		if (escapes || (character.data[0] == '\\' && !is_escaped))
			bytes_append_byte(&out, '\\');
		if (!escapes)
			bytes_append(&out, character.data, character.size);
		is_escaped = escapes;
	}
	return give_buffer(call, &out, result);
}

/* What a character of SIMILAR TO becomes, outside brackets; NULL if it stays. */
static const char *similar_replacement(uint8_t c)
{
	static const char *const replacements[] = {
		['%'] = ".*",  ['_'] = ".",   ['('] = "(?:",   ['.'] = "\\.",
		['^'] = "\\^", ['$'] = "\\$", ['\\'] = "\\\\",
	};

	return c < ARRAY_SIZE(replacements) ? replacements[c] : NULL;
}

struct error *similar_to_pattern(const struct call *call, struct value similar, struct value escape,
				 struct value *result)
{
	/* An escaped double quote starts, and then ends, the part that substring() returns. */
	static const char *const separators[] = {")(", ")(?:"};
	SCOPED_BYTES out = {0};
	struct value character;
	size_t separator_count = 0;
	int brackets = 0;

	TRY(check_escape(call, escape));
	/* What precedes that part is as short as it can be, so there repetition is lazy. */
	bytes_append_text(&out, "^(?U:");
	for (struct value rest = similar; rest.size > 0;) {
		if (!take_character(call, &rest, escape, &character)) {
			uint8_t c = character.data[0];
			const char *replacement =
				brackets && c != '\\' ? NULL : similar_replacement(c);

			brackets += (c == '[') - (c == ']' && brackets > 0);
			TRY(append_value(&out,
					 replacement ? value_string(replacement) : character));
		} else if (rest.size > 0 && rest.data[0] == '"' && !brackets) {
			if (separator_count == ARRAY_SIZE(separators))
				return error_new("2200C",
						 "SQL regular expression may not contain more "
						 "than two escape-double-quote separators");
			bytes_append_text(&out, separators[separator_count++]);
			rest = text_skip(rest, 1);
		} else if (rest.size > 0) {
			take_character(call, &rest, escape, &character);
			bytes_printf(&out, "\\%.*s", (int)character.size, character.text);
		}
	}
	bytes_append_text(&out, ")$");
	return give_buffer(call, &out, result);
}

FUNCTION(similar_to_escape)
{
	return similar_to_pattern(call, argument(call, 0),
				  argument_count(call) > 1 ? argument(call, 1) : value_string("\\"),
				  result);
}

struct value like_prefix(struct value pattern)
{
	size_t size = 0;

	while (size < pattern.size && !strchr("%_\\", pattern.text[size]))
		size++;
	return value_bytes(pattern.data, size);
}

/* clang-format off */
#define OPERATORS_FOR(type)                                                                        \
	{"~~", TYPE_BOOL, {type, TYPE_TEXT}, like},                                                \
	{"!~~", TYPE_BOOL, {type, TYPE_TEXT}, like, .variant = NEGATED},                           \
	{"~~*", TYPE_BOOL, {type, TYPE_TEXT}, like, .variant = IGNORES_CASE},                      \
	{"!~~*", TYPE_BOOL, {type, TYPE_TEXT}, like, .variant = NEGATED | IGNORES_CASE}
/* clang-format on */

static const struct function rows[] = {
	OPERATORS_FOR(TYPE_TEXT),
	OPERATORS_FOR(TYPE_BPCHAR),
	OPERATORS_FOR(TYPE_NAME),
	{"~~", TYPE_BOOL, {TYPE_BYTEA, TYPE_BYTEA}, like},
	{"!~~", TYPE_BOOL, {TYPE_BYTEA, TYPE_BYTEA}, like, .variant = NEGATED},
	{"like_escape", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT}, like_escape},
	{"like_escape", TYPE_BYTEA, {TYPE_BYTEA, TYPE_BYTEA}, like_escape},
	{"similar_to_escape", TYPE_TEXT, {TYPE_TEXT}, similar_to_escape},
	{"similar_to_escape", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT}, similar_to_escape},
};

FUNCTION_TABLE(like_functions, rows);
