/* The aggregates. `count` is always the number of rows that a state has taken in. */
#include <math.h>

#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"
#include "sql/types/array.h"

#define STEP(name)                                                                                 \
	static struct error *name(const struct call *call, struct aggregate_state *state,          \
				  struct arena *state_arena)
#define FINAL(name)                                                                                \
	static struct error *name(const struct call *call, const struct aggregate_state *state,    \
				  struct value *result)

/* Variants. */
enum {
	SUM,
	AVERAGE
};
enum {
	OF_SAMPLE = 1,
	DEVIATION = 2
};

/* The buffer doubles, so all that a state ever takes from its arena is twice what it needs. */
static void keep_at(struct aggregate_state *state, struct arena *arena, size_t offset,
		    const void *data, size_t size)
{
	if (offset + size > state->capacity) {
		state->capacity = 2 * (offset + size);
		state->buffer = arena_grow(arena, state->buffer, offset, state->capacity);
	}
	if (size > 0)
		memmove(state->buffer + offset, data, size);
}

static void keep_value(struct aggregate_state *state, struct arena *arena, struct value value)
{
	state->value = value;
	if (value.size == 0)
		return;
	keep_at(state, arena, 0, value.data, value.size);
	state->value.data = state->buffer;
}

FINAL(kept_value)
{
	return give(result,
		    state->count > 0 ? value_copy(call_arena(call), state->value) : value_null());
}

STEP(count_row)
{
	state->count++;
	return NULL;
}

FINAL(row_count)
{
	return give(result, value_integer(state->count));
}

/* The variant is 1 for the greatest and -1 for the least. */
STEP(keep_extreme)
{
	if (state->count++ == 0 ||
	    value_compare(result_type(call), argument(call, 0), state->value) *
			    call_variant(call) >=
		    0)
		keep_value(state, state_arena, argument(call, 0));
	return NULL;
}

/* The variant is the operator. */
STEP(combine_bits)
{
	int64_t bits = integer_argument(call, 0);

	if (call_variant(call) == '&' && state->count > 0)
		state->value.integer &= bits;
	else if (call_variant(call) == '^')
		state->value.integer ^= bits;
	else
		state->value.integer |= bits;
	state->count++;
	return NULL;
}

static int128_t integer_total(const struct aggregate_state *state)
{
	int128_t total = 0;

	memcpy(&total, state->integers, sizeof(total));
	return total;
}

STEP(add_integer)
{
	int128_t total = integer_total(state) + integer_argument(call, 0);

	memcpy(state->integers, &total, sizeof(total));
	state->count++;
	return NULL;
}

static struct error *give_numeric_total(const struct call *call, struct value total, int64_t count,
					struct value *result)
{
	if (call_variant(call) == SUM)
		return give(result, total);
	return numeric_divide(call_arena(call), total,
			      numeric_from_integer(call_arena(call), count, 0), result);
}

FINAL(integer_result)
{
	int128_t total = integer_total(state);

	if (state->count == 0)
		return give(result, value_null());
	if (result_type(call) == TYPE_NUMERIC)
		return give_numeric_total(call, numeric_from_integer(call_arena(call), total, 0),
					  state->count, result);
	*result = value_integer((int64_t)total);
	return total == result->integer ? NULL : out_of_range(TYPE_INT8);
}

STEP(add_numeric)
{
	struct value total = argument(call, 0);

	if (state->count++ > 0)
		TRY(numeric_add(call_arena(call), state->value, total, &total));
	keep_value(state, state_arena, total);
	return NULL;
}

FINAL(numeric_result)
{
	if (state->count == 0)
		return give(result, value_null());
	return give_numeric_total(call, value_copy(call_arena(call), state->value), state->count,
				  result);
}

STEP(add_float)
{
	double real = real_argument(call, 0);

	if (state->count++ == 0)
		return give(&state->value, argument(call, 0));
	return float_result(result_type(call), state->value.real + real,
			    isinf(real) || isinf(state->value.real), true, &state->value);
}

STEP(add_interval)
{
	struct interval interval = interval_load(argument(call, 0));
	struct interval sum =
		state->count++ > 0 ? interval_load(state->value) : (struct interval){0};
	struct value total;

	TRY(interval_make(call_arena(call), (int64_t)sum.months + interval.months,
			  (int64_t)sum.days + interval.days,
			  (int128_t)sum.microseconds + interval.microseconds, &total));
	keep_value(state, state_arena, total);
	return NULL;
}

FINAL(interval_average)
{
	if (state->count == 0)
		return give(result, value_null());
	return interval_scale(call_arena(call), interval_load(state->value), (double)state->count,
			      true, result);
}

/* Keeps the sum, and the sum of squared distances from the mean, by Youngs and Cramer's update. */
STEP(add_float_moments)
{
	double real = real_argument(call, 0);
	double count = (double)++state->count;
	bool was_finite = !isinf(state->reals[0]) && !isinf(real);

	state->reals[0] += real;
	if (state->count > 1) {
		double distance = real * count - state->reals[0];

		state->reals[1] += distance * distance / (count * (count - 1));
	}
	if (was_finite && (isinf(state->reals[0]) || isinf(state->reals[1])))
		return float_overflow();
	if (!isfinite(state->reals[0]))
		state->reals[1] = NAN;
	return NULL;
}

FINAL(float_average)
{
	return give(result, state->count > 0 ? value_real(state->reals[0] / (double)state->count)
					     : value_null());
}

static int64_t degrees_of_freedom(const struct call *call, const struct aggregate_state *state)
{
	return state->count - (call_variant(call) & OF_SAMPLE);
}

FINAL(float_variance)
{
	if (degrees_of_freedom(call, state) <= 0)
		return give(result, value_null());

	double variance = state->reals[1] / (double)degrees_of_freedom(call, state);

	return give(result, value_real(call_variant(call) & DEVIATION ? sqrt(variance) : variance));
}

/* The buffer holds the sum (0) and then the sum of squares (1); `integers` has their sizes. */
static struct value moment(const struct aggregate_state *state, size_t index)
{
	if (state->count == 0)
		return numeric_of_kind(NUMERIC_NOT_NEGATIVE);
	return value_bytes(state->buffer + (index ? state->integers[0] : 0),
			   (size_t)state->integers[index]);
}

STEP(add_numeric_moments)
{
	struct arena *arena = call_arena(call);
	struct value number = argument(call, 0);
	struct value sum;
	struct value squares;

	if (argument_type(call, 0) != TYPE_NUMERIC)
		number = numeric_from_integer(arena, number.integer, 0);
	TRY(numeric_add(arena, moment(state, 0), number, &sum));
	TRY(numeric_multiply(arena, number, number, &squares));
	TRY(numeric_add(arena, moment(state, 1), squares, &squares));
	keep_at(state, state_arena, 0, sum.data, sum.size);
	keep_at(state, state_arena, sum.size, squares.data, squares.size);
	state->integers[0] = sum.size;
	state->integers[1] = squares.size;
	state->count++;
	return NULL;
}

FINAL(numeric_variance)
{
	struct arena *arena = call_arena(call);
	int128_t divisor = (int128_t)state->count * degrees_of_freedom(call, state);
	struct value spread;
	struct value square;

	if (divisor <= 0)
		return give(result, value_null());
	if (!numeric_is_finite(moment(state, 0)))
		return give(result, numeric_of_kind(NUMERIC_NAN));
	TRY(numeric_multiply(arena, moment(state, 1), numeric_from_integer(arena, state->count, 0),
			     &spread));
	TRY(numeric_multiply(arena, moment(state, 0), moment(state, 0), &square));
	TRY(numeric_subtract(arena, spread, square, &spread));
	if (numeric_sign(spread) <= 0)
		return give(result, numeric_of_kind(NUMERIC_NOT_NEGATIVE));
	TRY(numeric_divide(arena, spread, numeric_from_integer(arena, divisor, 0), result));
	if (call_variant(call) & DEVIATION)
		return numeric_square_root(arena, *result, numeric_scale(*result), result);
	return NULL;
}

static struct error *append_kept(struct aggregate_state *state, struct arena *arena,
				 struct value text)
{
	size_t size = state->value.size;

	TRY(check_value_size(size + text.size));
	keep_at(state, arena, size, text.data, text.size);
	state->value = value_bytes(state->buffer, size + text.size);
	return NULL;
}

STEP(append_string)
{
	if (argument(call, 0).is_null)
		return NULL;
	if (state->count++ > 0 && !argument(call, 1).is_null)
		TRY(append_kept(state, state_arena, argument(call, 1)));
	return append_kept(state, state_arena, argument(call, 0));
}

/* The buffer is an array of values, and `integers[0]` counts the bytes that they take. */
STEP(append_element)
{
	struct value element = value_copy(state_arena, argument(call, 0));

	state->integers[0] += (int64_t)(sizeof(element) + element.size);
	keep_at(state, state_arena, (size_t)state->count++ * sizeof(element), &element,
		sizeof(element));
	return check_value_size((size_t)state->integers[0]);
}

FINAL(collected_array)
{
	if (state->count == 0)
		return give(result, value_null());
	return array_build(call_arena(call), argument_type(call, 0), (void *)state->buffer,
			   (size_t)state->count, result);
}

/* clang-format off */
#define AGGREGATE(each, last) .kind = FUNCTION_AGGREGATE, .step = (each), .final = (last)
#define EXTREMES(type)                                                                             \
	{"min", type, {type}, AGGREGATE(keep_extreme, kept_value), .variant = -1},                 \
	{"max", type, {type}, AGGREGATE(keep_extreme, kept_value), .variant = 1}
#define SPREADS(result, type, each, last)                                                          \
	{"var_pop", result, {type}, AGGREGATE(each, last)},                                        \
	{"var_samp", result, {type}, AGGREGATE(each, last), .variant = OF_SAMPLE},                 \
	{"variance", result, {type}, AGGREGATE(each, last), .variant = OF_SAMPLE},                 \
	{"stddev_pop", result, {type}, AGGREGATE(each, last), .variant = DEVIATION},               \
	{"stddev_samp", result, {type}, AGGREGATE(each, last), .variant = DEVIATION | OF_SAMPLE},  \
	{"stddev", result, {type}, AGGREGATE(each, last), .variant = DEVIATION | OF_SAMPLE}
#define INTEGER_AGGREGATES(type, sum)                                                              \
	EXTREMES(type),                                                                            \
	SPREADS(TYPE_NUMERIC, type, add_numeric_moments, numeric_variance),                        \
	{"sum", sum, {type}, AGGREGATE(add_integer, integer_result)},                              \
	{"avg", TYPE_NUMERIC, {type}, AGGREGATE(add_integer, integer_result), .variant = AVERAGE}, \
	{"bit_and", type, {type}, AGGREGATE(combine_bits, kept_value), .variant = '&'},            \
	{"bit_or", type, {type}, AGGREGATE(combine_bits, kept_value), .variant = '|'},             \
	{"bit_xor", type, {type}, AGGREGATE(combine_bits, kept_value), .variant = '^'}
#define FLOAT_AGGREGATES(type)                                                                     \
	EXTREMES(type),                                                                            \
	SPREADS(TYPE_FLOAT8, type, add_float_moments, float_variance),                             \
	{"sum", type, {type}, AGGREGATE(add_float, kept_value)},                                   \
	{"avg", TYPE_FLOAT8, {type}, AGGREGATE(add_float_moments, float_average)}
/* clang-format on */

static const struct function rows[] = {
	{"count", TYPE_INT8, {0}, AGGREGATE(count_row, row_count)},
	{"count", TYPE_INT8, {TYPE_ANY}, AGGREGATE(count_row, row_count)},
	INTEGER_AGGREGATES(TYPE_INT2, TYPE_INT8),
	INTEGER_AGGREGATES(TYPE_INT4, TYPE_INT8),
	INTEGER_AGGREGATES(TYPE_INT8, TYPE_NUMERIC),
	FLOAT_AGGREGATES(TYPE_FLOAT4),
	FLOAT_AGGREGATES(TYPE_FLOAT8),
	SPREADS(TYPE_NUMERIC, TYPE_NUMERIC, add_numeric_moments, numeric_variance),
	{"sum", TYPE_NUMERIC, {TYPE_NUMERIC}, AGGREGATE(add_numeric, numeric_result)},
	{"avg",
	 TYPE_NUMERIC,
	 {TYPE_NUMERIC},
	 AGGREGATE(add_numeric, numeric_result),
	 .variant = AVERAGE},
	{"sum", TYPE_INTERVAL, {TYPE_INTERVAL}, AGGREGATE(add_interval, kept_value)},
	{"avg", TYPE_INTERVAL, {TYPE_INTERVAL}, AGGREGATE(add_interval, interval_average)},
	EXTREMES(TYPE_NUMERIC),
	EXTREMES(TYPE_OID),
	EXTREMES(TYPE_TEXT),
	EXTREMES(TYPE_BPCHAR),
	EXTREMES(TYPE_DATE),
	EXTREMES(TYPE_TIME),
	EXTREMES(TYPE_TIMESTAMP),
	EXTREMES(TYPE_TIMESTAMPTZ),
	EXTREMES(TYPE_INTERVAL),
	EXTREMES(TYPE_ANYARRAY),
	{"bool_and", TYPE_BOOL, {TYPE_BOOL}, AGGREGATE(combine_bits, kept_value), .variant = '&'},
	{"every", TYPE_BOOL, {TYPE_BOOL}, AGGREGATE(combine_bits, kept_value), .variant = '&'},
	{"bool_or", TYPE_BOOL, {TYPE_BOOL}, AGGREGATE(combine_bits, kept_value), .variant = '|'},
	{"string_agg",
	 TYPE_TEXT,
	 {TYPE_TEXT, TYPE_TEXT},
	 AGGREGATE(append_string, kept_value),
	 .accepts_null = true,
	 .keeps_inputs = true},
	{"string_agg",
	 TYPE_BYTEA,
	 {TYPE_BYTEA, TYPE_BYTEA},
	 AGGREGATE(append_string, kept_value),
	 .accepts_null = true,
	 .keeps_inputs = true},
	{"array_agg",
	 TYPE_ANYARRAY,
	 {TYPE_ANYELEMENT},
	 AGGREGATE(append_element, collected_array),
	 .accepts_null = true,
	 .keeps_inputs = true},
};

FUNCTION_TABLE(aggregate_functions, rows);
