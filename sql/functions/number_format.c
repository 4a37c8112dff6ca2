/* to_char for numbers, with the patterns 9 0 . , D G S MI and FM, and literal text around them. */
#include <float.h>
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"
#include "sql/types/text.h"

struct layout {
	const char *start, *end; /* the digits and separators */
	int whole_digits, decimals;
	int first_zero; /* digits from here on print even if they are leading zeroes */
	int last_zero;	/* and up to here even if they are trailing ones */
	bool is_unpadded;
	char sign; /* 'S', 'M' for MI, or 0 to put only a minus before the first digit */
	bool sign_is_last;
};

static struct error *unsupported(const char *template)
{
	return error_hint(
		error_new("0A000", "the number template \"%s\" is not supported", template),
		"A template can have 9, 0, comma, point, D, G, FM, S and a final MI, and "
		"punctuation before or after these.");
}

static bool count_digits(struct layout *layout)
{
	bool has_point = false;

	layout->first_zero = INT32_MAX;
	for (const char *at = layout->start; at < layout->end; at++) {
		bool is_point = *at == '.' || to_upper((uint8_t)*at) == 'D';

		if (is_point && has_point)
			return false;
		has_point |= is_point;
		if (*at == '0' && has_point)
			layout->last_zero = layout->decimals + 1;
		else if (*at == '0')
			layout->first_zero = MIN(layout->first_zero, layout->whole_digits);
		if (is_digit(*at))
			(*(has_point ? &layout->decimals : &layout->whole_digits))++;
	}
	return layout->whole_digits > 0;
}

static const char *copy_punctuation(const char *at, struct bytes *out)
{
	for (; *at && !is_letter(*at) && !strchr("09.,\"\\", *at); at++)
		bytes_append_byte(out, (uint8_t)*at);
	return at;
}

static bool parse_layout(const char *at, struct layout *layout, struct bytes *before,
			 struct bytes *after)
{
	layout->is_unpadded = strncasecmp(at, "FM", 2) == 0;
	at = copy_punctuation(at + (layout->is_unpadded ? 2 : 0), before);
	if (to_upper((uint8_t)*at) == 'S')
		layout->sign = (char)to_upper((uint8_t)*at++);
	layout->start = at;
	at += strspn(at, "09.,DGdg");
	layout->end = at;
	if (!layout->sign && (to_upper((uint8_t)*at) == 'S' || strncasecmp(at, "MI", 2) == 0)) {
		layout->sign = (char)to_upper((uint8_t)*at);
		layout->sign_is_last = true;
		at += layout->sign == 'S' ? 1 : 2;
	}
	return !*copy_punctuation(at, after) && count_digits(layout);
}

/*
 * One character for each digit of the layout: spaces for leading zeroes, or # if it does not fit.
 */
static struct error *fill_digits(const struct call *call, const struct layout *layout,
				 struct value number, char **digits, bool *is_negative)
{
	size_t count = (size_t)layout->whole_digits + (size_t)layout->decimals;

	TRY(numeric_round(call_arena(call), number, layout->decimals, ROUND_NEAREST, &number));

	struct value text = value_to_text(call->context, TYPE_NUMERIC, number);
	size_t left = count;

	*is_negative = numeric_sign(number) < 0;
	*digits = memset(arena_alloc(call_arena(call), count), ' ', count);
	for (size_t i = text.size; i > *is_negative; i--) {
		if (text.data[i - 1] != '.' && left == 0) {
			memset(*digits, '#', count);
			return NULL;
		}
		if (text.data[i - 1] != '.')
			(*digits)[--left] = text.text[i - 1];
	}
	if (layout->decimals > 0 && (*digits)[left] == '0')
		(*digits)[left] = ' ';
	for (int i = layout->first_zero; i < layout->whole_digits; i++)
		(*digits)[i] = (char)((*digits)[i] == ' ' ? '0' : (*digits)[i]);
	return NULL;
}

static void write_sign(const struct layout *layout, bool is_negative, struct bytes *out)
{
	if (is_negative || layout->sign == 'S')
		bytes_append_byte(out, is_negative ? '-' : '+');
	else if (!layout->is_unpadded)
		bytes_append_byte(out, ' ');
}

static void write_digits(const struct layout *layout, char *digits, bool is_negative,
			 struct bytes *out)
{
	int kept = layout->whole_digits + layout->decimals;
	bool has_begun = false;
	int index = 0;

	while (layout->is_unpadded && kept > layout->whole_digits + layout->last_zero &&
	       digits[kept - 1] == '0')
		kept--;
	if (kept == layout->whole_digits && digits[kept - 1] == ' ')
		digits[kept - 1] = '0';
	for (const char *at = layout->start; at < layout->end; at++) {
		char c = '.';

		if (is_digit(*at) && index >= kept)
			continue;
		if (is_digit(*at))
			c = digits[index++];
		else if (*at == ',' || to_upper((uint8_t)*at) == 'G')
			c = has_begun ? ',' : ' ';
		if (c != ' ' && !has_begun && !layout->sign_is_last)
			write_sign(layout, is_negative, out);
		has_begun |= c != ' ';
		if (c != ' ' || !layout->is_unpadded)
			bytes_append_byte(out, (uint8_t)c);
	}
	if (layout->sign_is_last)
		write_sign(layout, is_negative, out);
}

/* Decimals past the type's precision are left out of the layout. */
static struct error *round_float(const struct call *call, struct layout *layout,
				 struct value *number)
{
	int precision = argument_type(call, 0) == TYPE_FLOAT4 ? FLT_DIG : DBL_DIG;
	int whole_digits = (int)strlen(arena_printf(call_arena(call), "%.0f", fabs(number->real)));

	layout->decimals = MIN(layout->decimals, MAX(precision - whole_digits, 0));

	const char *text = arena_printf(call_arena(call), "%.*f", layout->decimals,
					isnan(number->real) ? NAN : number->real);

	return value_from_text(call->context, TYPE_NUMERIC, TYPMOD_NONE, text, strlen(text),
			       number);
}

FUNCTION(to_char)
{
	SCOPED_BYTES out = {0};
	SCOPED_BYTES after = {0};
	const char *template = value_to_string(call_arena(call), argument(call, 1));
	struct value number = argument(call, 0);
	struct layout layout = {0};
	bool is_float = type_get(argument_type(call, 0))->family == FAMILY_FLOAT;
	bool is_negative = false;
	char *digits = NULL;

	if (!*template)
		return give(result, argument(call, 1));
	if (!parse_layout(template, &layout, &out, &after) || layout.decimals > NUMERIC_MAX_SCALE)
		return unsupported(template);
	if (is_float)
		TRY(round_float(call, &layout, &number));
	else if (argument_type(call, 0) != TYPE_NUMERIC)
		number = numeric_from_integer(call_arena(call), number.integer, 0);
	if (!numeric_is_finite(number))
		return error_new("0A000", "to_char() of NaN or infinity is not supported");
	TRY(fill_digits(call, &layout, number, &digits, &is_negative));
	/* Unlike a numeric, a float that rounds to zero keeps its sign. */
	if (is_float)
		is_negative = signbit(real_argument(call, 0));
	write_digits(&layout, digits, is_negative, &out);
	bytes_append(&out, after.data, after.size);
	return give_buffer(call, &out, result);
}

static const struct function rows[] = {
	{"to_char", TYPE_TEXT, {TYPE_INT4, TYPE_TEXT}, to_char},
	{"to_char", TYPE_TEXT, {TYPE_INT8, TYPE_TEXT}, to_char},
	{"to_char", TYPE_TEXT, {TYPE_NUMERIC, TYPE_TEXT}, to_char},
	{"to_char", TYPE_TEXT, {TYPE_FLOAT4, TYPE_TEXT}, to_char},
	{"to_char", TYPE_TEXT, {TYPE_FLOAT8, TYPE_TEXT}, to_char},
};

FUNCTION_TABLE(number_format_functions, rows);
