/* String functions. Those that bytea has too count its bytes where they count text's characters. */
#include "sql/functions/builtin.h"
#include "sql/types/text.h"

enum {
	AT_START = 1,
	AT_END = 2,
	AT_BOTH_ENDS = AT_START | AT_END
};

static bool counts_bytes(const struct call *call)
{
	return argument_type(call, 0) == TYPE_BYTEA;
}

static int64_t length_of(const struct call *call, struct value string)
{
	return (int64_t)(counts_bytes(call) ? string.size : text_length(string));
}

static size_t offset_of(const struct call *call, struct value string, int64_t count)
{
	if (count <= 0)
		return 0;
	return counts_bytes(call) ? MIN((size_t)count, string.size)
				  : text_offset(string, (size_t)count);
}

static struct value head(const struct call *call, struct value string, int64_t count)
{
	return value_bytes(string.data, offset_of(call, string, count));
}

static struct value tail(const struct call *call, struct value string, int64_t skipped)
{
	return text_skip(string, offset_of(call, string, skipped));
}

/* The offset of the first occurrence, or -1. */
static int64_t find(struct value string, struct value wanted)
{
	const uint8_t *found = memmem(string.data, string.size, wanted.data, wanted.size);

	return found ? found - string.data : -1;
}

/* For loops that search `set` once for each character of another string. */
static struct error *check_if_long(const struct call *call, struct value set)
{
	return set.size > KIB ? check_interrupts(call->context) : NULL;
}

FUNCTION(concatenate)
{
	struct value left = argument(call, 0);
	struct value right = argument(call, 1);

	TRY(check_value_size((size_t)left.size + right.size));

	uint8_t *joined = arena_alloc(call_arena(call), (size_t)left.size + right.size);

	memcpy(mempcpy(joined, left.data, left.size), right.data, right.size);
	return give(result, value_bytes(joined, (size_t)left.size + right.size));
}

FUNCTION(length)
{
	struct value string = argument(call, 0);

	if (argument_type(call, 0) == TYPE_BPCHAR)
		string = text_unpad(string);
	return give(result, value_integer(length_of(call, string)));
}

/* The variant is the number of units in a byte. */
FUNCTION(size)
{
	*result = value_integer((int64_t)argument(call, 0).size * call_variant(call));
	return integer_fits(TYPE_INT4, result->integer) ? NULL : out_of_range(TYPE_INT4);
}

enum {
	LOWER,
	UPPER,
	CAPITALS
};

FUNCTION(change_case)
{
	struct value text = argument(call, 0);
	uint8_t *changed = arena_alloc(call_arena(call), text.size);
	bool in_word = false;

	for (size_t i = 0; i < text.size; i++) {
		bool raise =
			call_variant(call) == UPPER || (call_variant(call) == CAPITALS && !in_word);

		changed[i] = raise ? to_upper(text.data[i]) : to_lower(text.data[i]);
		in_word = is_letter(text.data[i]) || is_digit(text.data[i]);
	}
	return give(result, value_bytes(changed, text.size));
}

static struct error *negative_length(void)
{
	return error_new("22011", "negative substring length not allowed");
}

FUNCTION(substring)
{
	int64_t skipped = integer_argument(call, 1) - 1;
	struct value rest = tail(call, argument(call, 0), skipped);

	if (argument_count(call) == 2)
		return give(result, rest);
	if (integer_argument(call, 2) < 0)
		return negative_length();
	return give(result, head(call, rest, integer_argument(call, 2) + MIN(skipped, 0)));
}

FUNCTION(left_part)
{
	struct value text = argument(call, 0);
	int64_t count = integer_argument(call, 1);

	return give(result, head(call, text, count < 0 ? length_of(call, text) + count : count));
}

FUNCTION(right_part)
{
	struct value text = argument(call, 0);
	int64_t count = integer_argument(call, 1);

	return give(result, tail(call, text, count < 0 ? -count : length_of(call, text) - count));
}

FUNCTION(overlay)
{
	SCOPED_BYTES out = {0};
	int64_t start = integer_argument(call, 2);
	int64_t count = argument_count(call) > 3 ? integer_argument(call, 3)
						 : length_of(call, argument(call, 1));

	if (start < 1)
		return negative_length();
	if (!integer_fits(TYPE_INT4, start + count))
		return out_of_range(TYPE_INT4);
	TRY(append_value(&out, head(call, argument(call, 0), start - 1)));
	TRY(append_value(&out, argument(call, 1)));
	TRY(append_value(&out, tail(call, argument(call, 0), start - 1 + count)));
	return give_buffer(call, &out, result);
}

FUNCTION(position)
{
	struct value string = argument(call, 0);
	int64_t at = find(string, argument(call, 1));

	return give(
		result,
		value_integer(at < 0 ? 0
				     : length_of(call, value_bytes(string.data, (size_t)at)) + 1));
}

FUNCTION(starts_with)
{
	struct value text = argument(call, 0);
	struct value prefix = argument(call, 1);

	return give(result, value_boolean(text.size >= prefix.size &&
					  memcmp(text.data, prefix.data, prefix.size) == 0));
}

FUNCTION(replace)
{
	SCOPED_BYTES out = {0};
	struct value rest = argument(call, 0);
	struct value old = argument(call, 1);

	for (int64_t at = 0; old.size > 0 && (at = find(rest, old)) >= 0;) {
		TRY(append_value(&out, value_bytes(rest.data, (size_t)at)));
		TRY(append_value(&out, argument(call, 2)));
		rest = text_skip(rest, (size_t)at + old.size);
	}
	TRY(append_value(&out, rest));
	return give_buffer(call, &out, result);
}

FUNCTION(translate)
{
	SCOPED_BYTES out = {0};
	struct value from = argument(call, 1);

	for (struct value rest = argument(call, 0); rest.size > 0; rest = tail(call, rest, 1)) {
		struct value character = head(call, rest, 1);
		int64_t at = find(from, character);

		if (at >= 0) {
			int64_t index = length_of(call, value_bytes(from.data, (size_t)at));

			character = head(call, tail(call, argument(call, 2), index), 1);
		}
		TRY(append_value(&out, character));
		TRY(check_if_long(call, from));
	}
	return give_buffer(call, &out, result);
}

FUNCTION(trim)
{
	struct value string = argument(call, 0);
	struct value unwanted = argument_count(call) > 1 ? argument(call, 1) : value_string(" ");

	while (call_variant(call) & AT_START && string.size > 0 &&
	       find(unwanted, head(call, string, 1)) >= 0) {
		string = tail(call, string, 1);
		TRY(check_if_long(call, unwanted));
	}
	while (call_variant(call) & AT_END && string.size > 0) {
		size_t kept = counts_bytes(call) ? string.size - 1
						 : text_clip(string, string.size - 1).size;

		if (find(unwanted, text_skip(string, kept)) < 0)
			break;
		string = value_bytes(string.data, kept);
		TRY(check_if_long(call, unwanted));
	}
	return give(result, string);
}

static struct error *append_repeated(struct bytes *out, struct value text, int64_t count)
{
	if (count <= 0 || text.size == 0)
		return NULL;

	size_t total = text.size * (size_t)count;

	TRY(check_value_size(out->size + total));

	uint8_t *to = bytes_extend(out, total);

	memcpy(to, text.data, text.size);
	for (size_t done = text.size; done < total; done *= 2)
		memcpy(to + done, to, MIN(done, total - done));
	return NULL;
}

FUNCTION(repeat)
{
	SCOPED_BYTES out = {0};

	TRY(append_repeated(&out, argument(call, 0), integer_argument(call, 1)));
	return give_buffer(call, &out, result);
}

FUNCTION(pad)
{
	SCOPED_BYTES out = {0};
	struct value text = head(call, argument(call, 0), integer_argument(call, 1));
	struct value fill = argument_count(call) > 2 ? argument(call, 2) : value_string(" ");
	int64_t missing = integer_argument(call, 1) - length_of(call, text);
	int64_t fill_length = length_of(call, fill);

	if (missing <= 0 || fill_length == 0)
		return give(result, text);
	if (call_variant(call) == AT_END)
		TRY(append_value(&out, text));
	TRY(append_repeated(&out, fill, missing / fill_length));
	TRY(append_value(&out, head(call, fill, missing % fill_length)));
	if (call_variant(call) == AT_START)
		TRY(append_value(&out, text));
	return give_buffer(call, &out, result);
}

FUNCTION(reverse)
{
	struct value text = argument(call, 0);
	uint8_t *reversed = arena_alloc(call_arena(call), text.size);

	for (size_t at = 0, step = 0; at < text.size; at += step) {
		step = utf8_size(text.data[at]);
		memcpy(reversed + text.size - at - step, text.data + at, step);
	}
	return give(result, value_bytes(reversed, text.size));
}

/* Takes the next field off `rest`, which becomes NULL after the last. */
static struct value take_field(struct value *rest, struct value delimiter)
{
	struct value field = *rest;
	int64_t at = delimiter.size > 0 ? find(field, delimiter) : -1;

	*rest = at < 0 ? value_null() : text_skip(field, (size_t)at + delimiter.size);
	return at < 0 ? field : value_bytes(field.data, (size_t)at);
}

FUNCTION(split_part)
{
	int64_t wanted = integer_argument(call, 2);
	struct value rest = argument(call, 0);

	if (wanted == 0)
		return error_new("22023", "field position must not be zero");
	if (wanted < 0) {
		for (wanted++; !rest.is_null; wanted++)
			take_field(&rest, argument(call, 1));
		rest = argument(call, 0);
	}
	while (!rest.is_null) {
		*result = take_field(&rest, argument(call, 1));
		if (--wanted == 0)
			return NULL;
	}
	return give(result, value_string(""));
}

/* A NULL delimiter splits into characters. A third argument is the text that stands for NULL. */
SET_FUNCTION(string_to_table)
{
	struct value *rest = &state->value;

	if (state->position++ == 0)
		*rest = argument(call, 0).size > 0 ? argument(call, 0) : value_null();
	*done = rest->is_null;
	if (*done)
		return NULL;
	if (argument(call, 1).is_null) {
		*result = head(call, *rest, 1);
		*rest = result->size < rest->size ? tail(call, *rest, 1) : value_null();
	} else {
		*result = take_field(rest, argument(call, 1));
	}
	if (argument_count(call) > 2 && value_compare(TYPE_TEXT, *result, argument(call, 2)) == 0)
		*result = value_null();
	return NULL;
}

FUNCTION(string_to_array)
{
	if (argument(call, 0).is_null)
		return give(result, value_null());
	return collect_set(call, string_to_table, result);
}

FUNCTION(code_of_first)
{
	struct value text = argument(call, 0);

	return give(result, value_integer(text.size > 0 ? utf8_decode(text.data) : 0));
}

FUNCTION(character_of)
{
	int64_t code_point = integer_argument(call, 0);
	uint8_t *character = arena_alloc(call_arena(call), 4);

	if (code_point < 0)
		return error_new("22023", "character number must be positive");
	if (code_point == 0)
		return error_new("54000", "null character not permitted");
	if (code_point > 0x10FFFF || (code_point >= 0xD800 && code_point <= 0xDFFF))
		return error_new("54000", "requested character not valid for encoding: %d",
				 (int)code_point);
	return give(result, value_bytes(character, utf8_encode((uint32_t)code_point, character)));
}

/* clang-format off */
#define ROWS_FOR(type)                                                                             \
	{"||", type, {type, type}, concatenate},                                                   \
	{"length", TYPE_INT4, {type}, length},                                                     \
	{"octet_length", TYPE_INT4, {type}, size, .variant = 1},                                   \
	{"bit_length", TYPE_INT4, {type}, size, .variant = 8},                                     \
	{"substr", type, {type, TYPE_INT4}, substring},                                            \
	{"substr", type, {type, TYPE_INT4, TYPE_INT4}, substring},                                 \
	{"substring", type, {type, TYPE_INT4}, substring},                                         \
	{"substring", type, {type, TYPE_INT4, TYPE_INT4}, substring},                              \
	{"overlay", type, {type, type, TYPE_INT4}, overlay},                                       \
	{"overlay", type, {type, type, TYPE_INT4, TYPE_INT4}, overlay},                            \
	{"position", TYPE_INT4, {type, type}, position},                                           \
	{"btrim", type, {type, type}, trim, .variant = AT_BOTH_ENDS},                              \
	{"ltrim", type, {type, type}, trim, .variant = AT_START},                                  \
	{"rtrim", type, {type, type}, trim, .variant = AT_END}
/* clang-format on */

static const struct function rows[] = {
	ROWS_FOR(TYPE_TEXT),
	ROWS_FOR(TYPE_BYTEA),
	{"length", TYPE_INT4, {TYPE_BPCHAR}, length},
	{"char_length", TYPE_INT4, {TYPE_TEXT}, length},
	{"character_length", TYPE_INT4, {TYPE_TEXT}, length},
	{"octet_length", TYPE_INT4, {TYPE_BPCHAR}, size, .variant = 1},
	{"lower", TYPE_TEXT, {TYPE_TEXT}, change_case, .variant = LOWER},
	{"upper", TYPE_TEXT, {TYPE_TEXT}, change_case, .variant = UPPER},
	{"initcap", TYPE_TEXT, {TYPE_TEXT}, change_case, .variant = CAPITALS},
	{"left", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4}, left_part},
	{"right", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4}, right_part},
	{"strpos", TYPE_INT4, {TYPE_TEXT, TYPE_TEXT}, position},
	{"starts_with", TYPE_BOOL, {TYPE_TEXT, TYPE_TEXT}, starts_with},
	{"^@", TYPE_BOOL, {TYPE_TEXT, TYPE_TEXT}, starts_with},
	{"replace", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, replace},
	{"translate", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT}, translate},
	{"btrim", TYPE_TEXT, {TYPE_TEXT}, trim, .variant = AT_BOTH_ENDS},
	{"ltrim", TYPE_TEXT, {TYPE_TEXT}, trim, .variant = AT_START},
	{"rtrim", TYPE_TEXT, {TYPE_TEXT}, trim, .variant = AT_END},
	{"repeat", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4}, repeat},
	{"lpad", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4}, pad, .variant = AT_START},
	{"lpad", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4, TYPE_TEXT}, pad, .variant = AT_START},
	{"rpad", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4}, pad, .variant = AT_END},
	{"rpad", TYPE_TEXT, {TYPE_TEXT, TYPE_INT4, TYPE_TEXT}, pad, .variant = AT_END},
	{"reverse", TYPE_TEXT, {TYPE_TEXT}, reverse},
	{"split_part", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT, TYPE_INT4}, split_part},
	{"string_to_array",
	 TYPE_TEXT_ARRAY,
	 {TYPE_TEXT, TYPE_TEXT},
	 string_to_array,
	 .accepts_null = true},
	{"string_to_array",
	 TYPE_TEXT_ARRAY,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT},
	 string_to_array,
	 .accepts_null = true},
	{"string_to_table",
	 TYPE_TEXT,
	 {TYPE_TEXT, TYPE_TEXT},
	 RETURNS_SET(string_to_table),
	 .accepts_null = true},
	{"string_to_table",
	 TYPE_TEXT,
	 {TYPE_TEXT, TYPE_TEXT, TYPE_TEXT},
	 RETURNS_SET(string_to_table),
	 .accepts_null = true},
	{"ascii", TYPE_INT4, {TYPE_TEXT}, code_of_first},
	{"chr", TYPE_TEXT, {TYPE_INT4}, character_of},
};

FUNCTION_TABLE(string_functions, rows);
