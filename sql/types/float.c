/* real and double precision. A real is held in a double that a float can represent. */
#include <errno.h>
#include <float.h>
#include <math.h>
#include <stdio.h>

#include "sql/types/codec.h"
#include "sql/types/text.h"

#define DIGITS_CAPACITY 64

struct error *float_overflow(void)
{
	return error_new("22003", "value out of range: overflow");
}

struct error *float_underflow(void)
{
	return error_new("22003", "value out of range: underflow");
}

int float_compare(double left, double right)
{
	if (isnan(left) || isnan(right))
		return (isnan(left) != 0) - (isnan(right) != 0);
	return THREE_WAY(left, right);
}

static double parse_float(const char *text, bool is_single, char **end)
{
	return is_single ? strtof(text, end) : strtod(text, end);
}

static struct error *float_from_text(const struct conversion *how, struct value input,
				     struct value *result)
{
	char *text = value_to_string(how->context->arena, text_trim(input));
	char *end = NULL;

	errno = 0;
	*result = value_real(parse_float(text, how->type->oid == TYPE_FLOAT4, &end));
	if (errno == ERANGE && (result->real == 0 || isinf(result->real)))
		return error_new("22003", "\"%.*s\" is out of range for type %s",
				 TEXT_EXCERPT(input), how->type->sql_name);
	return end == text || *end ? invalid_text(how, input) : NULL;
}

/*
 * Whether the digits lie exactly between `real` and a neighbour. They would read back correctly
 * here, but not with every rounding rule, so PostgreSQL prints a longer form.
 */
static bool is_tie(const char *digits, double real, bool is_single)
{
	char exact[DIGITS_CAPACITY];

	if (real < (is_single ? 0x1p24 : 0x1p53))
		return false;

	long double printed = strtold(digits, NULL);
	double away = printed > real ? INFINITY : 0;
	long double neighbour =
		is_single ? nextafterf((float)real, (float)away) : nextafter(real, away);

	if (printed != (real + neighbour) / 2)
		return false;
	(void)snprintf(exact, sizeof(exact), "%.40Le", printed);
	return strspn(exact + 2 + DBL_DECIMAL_DIG, "0") == 40 - DBL_DECIMAL_DIG;
}

static bool reads_back(const char *digits, double real, bool is_single)
{
	return parse_float(digits, is_single, NULL) == real && !is_tie(digits, real, is_single);
}

/* The fewest digits that read back as a positive `real`; returns the first one's power of ten. */
static int shortest_digits(double real, bool is_single, char *digits)
{
	bool is_subnormal = real < (is_single ? FLT_MIN : DBL_MIN);
	int count = is_single ? FLT_DIG : DBL_DIG;
	int exponent = 0;
	bool is_power_of_two = frexp(real, &exponent) == 0.5;

	for (count = is_subnormal ? 1 : count; count <= DBL_DECIMAL_DIG; count++) {
		(void)snprintf(digits, DIGITS_CAPACITY, "%#.*e", count - 1, real);
		if (reads_back(digits, real, is_single))
			break;
		/*
		 * The gap above a power of two is twice that below, so the next digit up may fit.
		 */
		if (is_power_of_two && digits[count] < '9' && count > 1) {
			digits[count]++;
			if (reads_back(digits, real, is_single))
				break;
		}
	}

	char *end = strchr(digits, 'e');

	exponent = (int)strtol(end + 1, NULL, 10);
	while (end[-1] == '0')
		end--;
	*end = '\0';
	memmove(digits + 1, digits + 2, (size_t)(end - digits - 1));
	return exponent;
}

static void float_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	bool is_single = how->type->oid == TYPE_FLOAT4;
	char digits[DIGITS_CAPACITY];

	if (signbit(value.real) && !isnan(value.real))
		bytes_append_byte(out, '-');
	if (!isfinite(value.real) || value.real == 0) {
		bytes_append_text(out, isnan(value.real) ? "NaN" : value.real ? "Infinity" : "0");
		return;
	}

	int exponent = shortest_digits(fabs(value.real), is_single, digits);
	int count = (int)strlen(digits);

	if (exponent < -4 || exponent >= (is_single ? FLT_DIG : DBL_DIG))
		bytes_printf(out, "%c%s%se%+03d", digits[0], count > 1 ? "." : "", digits + 1,
			     exponent);
	else if (exponent < 0)
		bytes_printf(out, "0.%.*s%s", -exponent - 1, "000", digits);
	else if (count <= exponent + 1)
		bytes_printf(out, "%s%.*s", digits, exponent + 1 - count, "00000000000000");
	else
		bytes_printf(out, "%.*s.%s", exponent + 1, digits, digits + exponent + 1);
}

static struct error *float_from_binary(const struct conversion *how, struct value input,
				       struct value *result)
{
	if (how->type->oid == TYPE_FLOAT8)
		*result = value_integer((int64_t)load_be64(input.data));
	else
		*result = value_real(float_from_bits(load_be32(input.data)));
	return NULL;
}

static void float_write_binary(const struct conversion *how, struct value value, struct bytes *out)
{
	if (how->type->oid == TYPE_FLOAT8)
		bytes_append_be64(out, (uint64_t)value.integer);
	else
		bytes_append_be32(out, float_to_bits((float)value.real));
}

const struct type_codec float_codec = {float_from_text, float_from_binary, float_write_text,
				       float_write_binary};
