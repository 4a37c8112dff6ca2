/* The six comparison operators, for every type. */
#include "sql/functions/builtin.h"

static bool satisfies(const struct call *call, int order)
{
	/* A bit each for less, equal and greater. */
	static const uint8_t outcomes[] = {
		[COMPARISON_EQUAL] = 2,	  [COMPARISON_NOT_EQUAL] = 5,
		[COMPARISON_LESS] = 1,	  [COMPARISON_LESS_EQUAL] = 3,
		[COMPARISON_GREATER] = 4, [COMPARISON_GREATER_EQUAL] = 6,
	};

	return outcomes[call->resolved->function->comparison] >> (THREE_WAY(order, 0) + 1) & 1;
}

FUNCTION(compare_integers)
{
	int order = THREE_WAY(integer_argument(call, 0), integer_argument(call, 1));

	return give(result, value_boolean(satisfies(call, order)));
}

FUNCTION(compare_values)
{
	int order = value_compare(argument_type(call, 0), argument(call, 0), argument(call, 1));

	return give(result, value_boolean(satisfies(call, order)));
}

#define ROW(name, meaning, body, left, right)                                                      \
	{                                                                                          \
		name, TYPE_BOOL, {left, right}, body, .comparison = COMPARISON_##meaning           \
	}
#define COMPARISONS(body, left, right, ...)                                                        \
	ROW("=", EQUAL, body, left, right), ROW("<>", NOT_EQUAL, body, left, right),               \
		ROW("<", LESS, body, left, right), ROW("<=", LESS_EQUAL, body, left, right),       \
		ROW(">", GREATER, body, left, right), ROW(">=", GREATER_EQUAL, body, left, right)

static const struct function rows[] = {
	FOR_INTEGER_PAIRS(COMPARISONS, compare_integers),
	FOR_FLOAT_PAIRS(COMPARISONS, compare_values),
	COMPARISONS(compare_integers, TYPE_BOOL, TYPE_BOOL),
	COMPARISONS(compare_integers, TYPE_CHAR, TYPE_CHAR),
	COMPARISONS(compare_integers, TYPE_OID, TYPE_OID),
	COMPARISONS(compare_integers, TYPE_DATE, TYPE_DATE),
	COMPARISONS(compare_integers, TYPE_TIME, TYPE_TIME),
	COMPARISONS(compare_integers, TYPE_TIMESTAMP, TYPE_TIMESTAMP),
	COMPARISONS(compare_integers, TYPE_TIMESTAMPTZ, TYPE_TIMESTAMPTZ),
	COMPARISONS(compare_values, TYPE_NUMERIC, TYPE_NUMERIC),
	COMPARISONS(compare_values, TYPE_TEXT, TYPE_TEXT),
	COMPARISONS(compare_values, TYPE_TEXT, TYPE_NAME),
	COMPARISONS(compare_values, TYPE_NAME, TYPE_TEXT),
	COMPARISONS(compare_values, TYPE_NAME, TYPE_NAME),
	COMPARISONS(compare_values, TYPE_BPCHAR, TYPE_BPCHAR),
	COMPARISONS(compare_values, TYPE_BYTEA, TYPE_BYTEA),
	COMPARISONS(compare_values, TYPE_UUID, TYPE_UUID),
	COMPARISONS(compare_values, TYPE_INTERVAL, TYPE_INTERVAL),
	COMPARISONS(compare_values, TYPE_ANYARRAY, TYPE_ANYARRAY),
};

FUNCTION_TABLE(comparison_functions, rows);
