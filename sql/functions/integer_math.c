/* Arithmetic on smallint, integer and bigint. */
#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

static struct error *give_integer(const struct call *call, int128_t integer, struct value *result)
{
	*result = value_integer((int64_t)integer);
	if (integer != result->integer || !integer_fits(result_type(call), result->integer))
		return out_of_range(result_type(call));
	return NULL;
}

static int128_t wide(const struct call *call, size_t index)
{
	return integer_argument(call, index);
}

FUNCTION(add)
{
	return give_integer(call, wide(call, 0) + wide(call, 1), result);
}

FUNCTION(subtract)
{
	return give_integer(call, wide(call, 0) - wide(call, 1), result);
}

FUNCTION(multiply)
{
	return give_integer(call, wide(call, 0) * wide(call, 1), result);
}

FUNCTION(negate)
{
	return give_integer(call, -wide(call, 0), result);
}

FUNCTION(divide)
{
	int64_t divisor = integer_argument(call, 1);

	if (divisor == 0)
		return division_by_zero();
	if (divisor == -1)
		return negate(call, result);
	return give(result, value_integer(integer_argument(call, 0) / divisor));
}

FUNCTION(modulo)
{
	int64_t divisor = integer_argument(call, 1);

	if (divisor == 0)
		return division_by_zero();
	return give(result, value_integer(divisor == -1 ? 0 : integer_argument(call, 0) % divisor));
}

FUNCTION(identity)
{
	return give(result, argument(call, 0));
}

static int128_t magnitude(const struct call *call, size_t index)
{
	return wide(call, index) < 0 ? -wide(call, index) : wide(call, index);
}

FUNCTION(absolute)
{
	return give_integer(call, magnitude(call, 0), result);
}

static int128_t common_divisor(int128_t a, int128_t b)
{
	while (b != 0) {
		int128_t rest = a % b;

		a = b;
		b = rest;
	}
	return a;
}

FUNCTION(gcd)
{
	return give_integer(call, common_divisor(magnitude(call, 0), magnitude(call, 1)), result);
}

FUNCTION(lcm)
{
	int128_t divisor = common_divisor(magnitude(call, 0), magnitude(call, 1));

	return give_integer(call, divisor ? magnitude(call, 0) / divisor * magnitude(call, 1) : 0,
			    result);
}

FUNCTION(bit_and)
{
	return give(result, value_integer(integer_argument(call, 0) & integer_argument(call, 1)));
}

FUNCTION(bit_or)
{
	return give(result, value_integer(integer_argument(call, 0) | integer_argument(call, 1)));
}

FUNCTION(bit_xor)
{
	return give(result, value_integer(integer_argument(call, 0) ^ integer_argument(call, 1)));
}

FUNCTION(bit_not)
{
	return give(result, value_integer(~integer_argument(call, 0)));
}

/* The count wraps, as it does in the processors that PostgreSQL leaves this to. */
static int shift_count(const struct call *call)
{
	return (int)(integer_argument(call, 1) & (result_type(call) == TYPE_INT8 ? 63 : 31));
}

FUNCTION(shift_left)
{
	int64_t bits = (int64_t)((uint64_t)integer_argument(call, 0) << shift_count(call));

	if (result_type(call) != TYPE_INT8)
		bits = result_type(call) == TYPE_INT4 ? (int32_t)bits : (int16_t)bits;
	return give(result, value_integer(bits));
}

FUNCTION(shift_right)
{
	return give(result, value_integer(integer_argument(call, 0) >> shift_count(call)));
}

FUNCTION(numeric_bit_and)
{
	int64_t left = 0;
	int64_t right = 0;

	TRY(numeric_to_integer(argument(call, 0), TYPE_INT8, &left));
	TRY(numeric_to_integer(argument(call, 1), TYPE_INT8, &right));
	return give(result, value_integer(left & right));
}

/* clang-format off */
#define ROWS_FOR(type)                                                                             \
	{"%", type, {type, type}, modulo},                                                         \
	{"mod", type, {type, type}, modulo},                                                       \
	{"&", type, {type, type}, bit_and},                                                        \
	{"|", type, {type, type}, bit_or},                                                         \
	{"#", type, {type, type}, bit_xor},                                                        \
	{"~", type, {type}, bit_not},                                                              \
	{"<<", type, {type, TYPE_INT4}, shift_left},                                               \
	{">>", type, {type, TYPE_INT4}, shift_right},                                              \
	{"-", type, {type}, negate},                                                               \
	{"+", type, {type}, identity},                                                             \
	{"@", type, {type}, absolute},                                                             \
	{"abs", type, {type}, absolute}
/* clang-format on */

static const struct function rows[] = {
	FOR_INTEGER_PAIRS(BINARY_ROW, "+", add),
	FOR_INTEGER_PAIRS(BINARY_ROW, "-", subtract),
	FOR_INTEGER_PAIRS(BINARY_ROW, "*", multiply),
	FOR_INTEGER_PAIRS(BINARY_ROW, "/", divide),
	FOR_INTEGER_PAIRS(BINARY_ROW, "bitand", bit_and),
	ROWS_FOR(TYPE_INT2),
	ROWS_FOR(TYPE_INT4),
	ROWS_FOR(TYPE_INT8),
	{"bitand", TYPE_INT8, {TYPE_NUMERIC, TYPE_NUMERIC}, numeric_bit_and},
	{"gcd", TYPE_INT4, {TYPE_INT4, TYPE_INT4}, gcd},
	{"gcd", TYPE_INT8, {TYPE_INT8, TYPE_INT8}, gcd},
	{"lcm", TYPE_INT4, {TYPE_INT4, TYPE_INT4}, lcm},
	{"lcm", TYPE_INT8, {TYPE_INT8, TYPE_INT8}, lcm},
	{"+", TYPE_FLOAT4, {TYPE_FLOAT4}, identity},
	{"+", TYPE_FLOAT8, {TYPE_FLOAT8}, identity},
	{"+", TYPE_NUMERIC, {TYPE_NUMERIC}, identity},
};

FUNCTION_TABLE(integer_functions, rows);
