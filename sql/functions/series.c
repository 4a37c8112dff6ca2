/* generate_series. */
#include "sql/functions/arithmetic.h"
#include "sql/functions/builtin.h"

static struct error *zero_step(void)
{
	return error_new("22023", "step size cannot equal zero");
}

SET_FUNCTION(integer_series)
{
	int64_t step = argument_count(call) > 2 ? integer_argument(call, 2) : 1;
	int128_t next = integer_argument(call, 0) + (int128_t)state->position++ * step;

	if (step == 0)
		return zero_step();
	*done = step > 0 ? next > integer_argument(call, 1) : next < integer_argument(call, 1);
	return give(result, value_integer((int64_t)next));
}

SET_FUNCTION(numeric_series)
{
	struct arena *arena = call_arena(call);
	struct value step =
		argument_count(call) > 2 ? argument(call, 2) : numeric_from_integer(arena, 1, 0);

	if (!numeric_is_finite(argument(call, 0)) || !numeric_is_finite(argument(call, 1)) ||
	    !numeric_is_finite(step))
		return error_new("22023", "the bounds and the step of a series must be finite");
	if (numeric_sign(step) == 0)
		return zero_step();
	*result = argument(call, 0);
	if (state->position > 0) {
		TRY(numeric_multiply(arena, step, numeric_from_integer(arena, state->position, 0),
				     result));
		TRY(numeric_add(arena, argument(call, 0), *result, result));
	}
	state->position++;
	*done = numeric_compare(*result, argument(call, 1)) * numeric_sign(step) > 0;
	return NULL;
}

/* Each value is the last plus the step, so a day that a short month cut off stays cut off. */
SET_FUNCTION(timestamp_series)
{
	struct interval step = interval_load(argument(call, 2));
	int direction = THREE_WAY(interval_span(step), 0);

	if (direction == 0)
		return zero_step();
	if (state->position++ == 0)
		state->value = argument(call, 0);
	else
		TRY(timestamp_add(zone_for(call->context, result_type(call)), state->value.integer,
				  step, 1, &state->value));
	*done = THREE_WAY(state->value.integer, integer_argument(call, 1)) == direction;
	return give(result, state->value);
}

static const struct function rows[] = {
	{"generate_series", TYPE_INT4, {TYPE_INT4, TYPE_INT4}, RETURNS_SET(integer_series)},
	{"generate_series", TYPE_INT8, {TYPE_INT8, TYPE_INT8}, RETURNS_SET(integer_series)},
	{"generate_series",
	 TYPE_NUMERIC,
	 {TYPE_NUMERIC, TYPE_NUMERIC},
	 RETURNS_SET(numeric_series)},
	{"generate_series",
	 TYPE_INT4,
	 {TYPE_INT4, TYPE_INT4, TYPE_INT4},
	 RETURNS_SET(integer_series)},
	{"generate_series",
	 TYPE_INT8,
	 {TYPE_INT8, TYPE_INT8, TYPE_INT8},
	 RETURNS_SET(integer_series)},
	{"generate_series",
	 TYPE_NUMERIC,
	 {TYPE_NUMERIC, TYPE_NUMERIC, TYPE_NUMERIC},
	 RETURNS_SET(numeric_series)},
	{"generate_series",
	 TYPE_TIMESTAMP,
	 {TYPE_TIMESTAMP, TYPE_TIMESTAMP, TYPE_INTERVAL},
	 RETURNS_SET(timestamp_series)},
	{"generate_series",
	 TYPE_TIMESTAMPTZ,
	 {TYPE_TIMESTAMPTZ, TYPE_TIMESTAMPTZ, TYPE_INTERVAL},
	 RETURNS_SET(timestamp_series),
	 STABLE},
};

FUNCTION_TABLE(series_functions, rows);
