/* Text from values of any type: concatenation, quoting and format(). */
#include <inttypes.h>
#include <pg_query.h>
#include <pg_query/pg_query.pb-c.h>

#include "sql/functions/builtin.h"
#include "sql/functions/quote.h"
#include "sql/types/cast.h"
#include "sql/types/text.h"

static bool is_plain_word(struct value name)
{
	for (size_t i = 0; i < name.size; i++) {
		uint8_t c = name.data[i];

		if (!(c >= 'a' && c <= 'z') && c != '_' && !(i > 0 && is_digit(c)))
			return false;
	}
	return name.size > 0;
}

static bool is_reserved(struct value word)
{
	char terminated[NAME_MAX_SIZE + 1] = "";

	if (word.size > NAME_MAX_SIZE)
		return false;
	memcpy(terminated, word.data, word.size);

	PgQueryScanResult scanned = pg_query_scan(terminated);
	PgQuery__ScanResult *scan =
		pg_query__scan_result__unpack(NULL, scanned.pbuf.len, (uint8_t *)scanned.pbuf.data);
	bool reserved = !scan || scan->n_tokens != 1 ||
			scan->tokens[0]->keyword_kind > PG_QUERY__KEYWORD_KIND__UNRESERVED_KEYWORD;

	pg_query__scan_result__free_unpacked(scan, NULL);
	pg_query_free_scan_result(scanned);
	return reserved;
}

/* The first of `doubled` is the quote. */
static void append_quoted(struct bytes *out, struct value text, const char *doubled)
{
	bytes_append_byte(out, (uint8_t)doubled[0]);
	for (size_t i = 0; i < text.size; i++) {
		if (strchr(doubled, text.data[i]))
			bytes_append_byte(out, text.data[i]);
		bytes_append_byte(out, text.data[i]);
	}
	bytes_append_byte(out, (uint8_t)doubled[0]);
}

void append_identifier(struct bytes *out, struct value name)
{
	if (is_plain_word(name) && !is_reserved(name))
		bytes_append(out, name.data, name.size);
	else
		append_quoted(out, name, "\"");
}

void append_literal(struct bytes *out, struct value text)
{
	if (text.is_null) {
		bytes_append_text(out, "NULL");
		return;
	}
	if (memchr(text.data, '\\', text.size))
		bytes_append_byte(out, 'E');
	append_quoted(out, text, "'\\");
}

/* The cast to text, which differs from the output form for boolean and char(n). */
static struct error *cast_to_text(const struct call *call, size_t index, struct value *text)
{
	struct cast cast;

	cast_find(argument_type(call, index), TYPE_TEXT, TYPMOD_NONE, CAST_EXPLICIT, &cast);
	return cast_apply(&cast, call->context, argument(call, index), text);
}

static struct value output_form(const struct call *call, size_t index)
{
	return value_to_text(call->context, argument_type(call, index), argument(call, index));
}

FUNCTION(quote_identifier)
{
	SCOPED_BYTES out = {0};

	append_identifier(&out, argument(call, 0));
	return give_buffer(call, &out, result);
}

FUNCTION(quote_literal)
{
	SCOPED_BYTES out = {0};

	TRY(cast_to_text(call, 0, result));
	append_literal(&out, *result);
	return give_buffer(call, &out, result);
}

FUNCTION(concatenate_as_text)
{
	SCOPED_BYTES out = {0};

	for (size_t i = 0; i < 2; i++) {
		TRY(cast_to_text(call, i, result));
		TRY(append_value(&out, *result));
	}
	return give_buffer(call, &out, result);
}

/* The variant is 1 if the first argument is a separator. */
FUNCTION(concat)
{
	SCOPED_BYTES out = {0};
	struct value separator = call_variant(call) ? argument(call, 0) : value_string("");
	bool is_first = true;

	if (separator.is_null)
		return give(result, separator);
	for (size_t i = (size_t)call_variant(call); i < argument_count(call); i++) {
		if (argument(call, i).is_null)
			continue;
		if (!is_first)
			TRY(append_value(&out, separator));
		TRY(append_value(&out, output_form(call, i)));
		is_first = false;
	}
	return give_buffer(call, &out, result);
}

struct formatter {
	const struct call *call;
	const char *at;
	size_t next; /* argument */
	struct bytes *out;
};

static int64_t scan_number(struct formatter *formatter)
{
	int64_t number = 0;

	for (; is_digit(*formatter->at); formatter->at++)
		number = MIN(number * 10 + (*formatter->at - '0'), INT32_MAX);
	return number;
}

/* Reads "n$" if it is there; 0 if not. */
static struct error *scan_position(struct formatter *formatter, size_t *position)
{
	size_t digits = strspn(formatter->at, "0123456789");

	*position = 0;
	if (digits == 0 || formatter->at[digits] != '$')
		return NULL;
	*position = (size_t)scan_number(formatter);
	formatter->at++;
	if (*position == 0)
		return error_new("22023",
				 "format specifies argument 0, but arguments are numbered from 1");
	return NULL;
}

static struct error *take_argument(struct formatter *formatter, size_t position, struct value *text)
{
	if (position > 0)
		formatter->next = position;
	if (formatter->next >= argument_count(formatter->call))
		return error_new("22023", "too few arguments for format()");
	return give(text, output_form(formatter->call, formatter->next++));
}

/* Negative to align left. */
static struct error *scan_width(struct formatter *formatter, int64_t *width)
{
	bool aligns_left = *formatter->at == '-';

	formatter->at += strspn(formatter->at, "-");
	if (*formatter->at == '*') {
		struct value given = value_null();
		size_t position = 0;

		formatter->at++;
		TRY(scan_position(formatter, &position));
		TRY(take_argument(formatter, position, &given));
		if (!given.is_null)
			TRY(value_from_text(formatter->call->context, TYPE_INT4, TYPMOD_NONE,
					    given.text, given.size, &given));
		*width = given.is_null ? 0 : given.integer;
	} else {
		*width = scan_number(formatter);
	}
	if (aligns_left && *width > 0)
		*width = -*width;
	return NULL;
}

static struct error *append_aligned(struct bytes *out, struct value text, int64_t width)
{
	size_t spaces = (size_t)MAX(llabs(width) - (int64_t)text_length(text), 0);

	TRY(check_value_size(out->size + spaces));
	if (width < 0)
		TRY(append_value(out, text));
	memset(bytes_extend(out, spaces), ' ', spaces);
	return width < 0 ? NULL : append_value(out, text);
}

static struct error *format_one(struct formatter *formatter)
{
	SCOPED_BYTES piece = {0};
	struct value text = value_null();
	size_t position = 0;
	int64_t width = 0;

	TRY(scan_position(formatter, &position));
	TRY(scan_width(formatter, &width));

	char type = *formatter->at++;

	if (type != 's' && type != 'I' && type != 'L')
		return error_new("22023", "%s format() type specifier",
				 type ? "unrecognized" : "unterminated");
	TRY(take_argument(formatter, position, &text));
	if (type == 'I' && text.is_null)
		return error_new("22004", "null values cannot be formatted as an SQL identifier");
	if (type == 'I')
		append_identifier(&piece, text);
	else if (type == 'L')
		append_literal(&piece, text);
	else if (!text.is_null)
		TRY(append_value(&piece, text));
	return append_aligned(formatter->out, value_bytes(piece.data, piece.size), width);
}

FUNCTION(format)
{
	SCOPED_BYTES out = {0};

	if (argument(call, 0).is_null)
		return give(result, value_null());

	struct formatter formatter = {call, value_to_string(call_arena(call), argument(call, 0)), 1,
				      &out};

	while (*formatter.at) {
		char c = *formatter.at++;

		if (c == '%' && *formatter.at != '%') {
			TRY(format_one(&formatter));
		} else {
			formatter.at += c == '%';
			bytes_append_byte(&out, (uint8_t)c);
		}
	}
	return give_buffer(call, &out, result);
}

FUNCTION(to_hex)
{
	uint64_t bits = (uint64_t)integer_argument(call, 0);

	if (argument_type(call, 0) == TYPE_INT4)
		bits = (uint32_t)bits;
	return give(result, value_string(arena_printf(call_arena(call), "%" PRIx64, bits)));
}

#define ANY_NUMBER .accepts_null = true, .is_variadic = true

static const struct function rows[] = {
	{"||", TYPE_TEXT, {TYPE_TEXT, TYPE_ANYNONARRAY}, concatenate_as_text, STABLE},
	{"||", TYPE_TEXT, {TYPE_ANYNONARRAY, TYPE_TEXT}, concatenate_as_text, STABLE},
	{"concat", TYPE_TEXT, {TYPE_ANY}, concat, STABLE, ANY_NUMBER},
	{"concat_ws", TYPE_TEXT, {TYPE_TEXT, TYPE_ANY}, concat, STABLE, ANY_NUMBER, .variant = 1},
	{"format", TYPE_TEXT, {TYPE_TEXT}, format},
	{"format", TYPE_TEXT, {TYPE_TEXT, TYPE_ANY}, format, STABLE, ANY_NUMBER},
	{"quote_ident", TYPE_TEXT, {TYPE_TEXT}, quote_identifier},
	{"quote_literal", TYPE_TEXT, {TYPE_ANY}, quote_literal, STABLE},
	{"quote_nullable", TYPE_TEXT, {TYPE_ANY}, quote_literal, STABLE, .accepts_null = true},
	{"to_hex", TYPE_TEXT, {TYPE_INT4}, to_hex},
	{"to_hex", TYPE_TEXT, {TYPE_INT8}, to_hex},
};

FUNCTION_TABLE(formatting_functions, rows);
