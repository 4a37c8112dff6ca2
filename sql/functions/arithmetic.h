/* Arithmetic that aggregates, series and other functions build on. */
#pragma once

#include "sql/types/interval.h"
#include "sql/types/numeric.h"

typedef struct error *numeric_operation(struct arena *arena, struct value left, struct value right,
					struct value *result);
numeric_operation numeric_add, numeric_subtract, numeric_multiply, numeric_divide;

MUST_USE struct error *numeric_round(struct arena *arena, struct value numeric, int64_t scale,
				     enum rounding rounding, struct value *result);
/* Of a finite numeric that is not negative. */
MUST_USE struct error *numeric_square_root(struct arena *arena, struct value numeric, int scale,
					   struct value *result);
/* The scale that an inexact result gets: `wanted`, but no less than the operands' `scale`. */
int numeric_inexact_scale(int wanted, int scale);

/* Rounds to real or double precision. An infinity is an overflow unless `may_be_infinite`. */
MUST_USE struct error *float_result(type_oid type, double real, bool may_be_infinite,
				    bool may_be_zero, struct value *result);
NEW_ERROR struct error *invalid_logarithm(bool of_zero);
NEW_ERROR struct error *invalid_power(bool of_zero);
NEW_ERROR struct error *invalid_square_root(void);

/* Adds `sign` times the interval. Months and days count on the calendar of `zone`, or of UTC. */
MUST_USE struct error *timestamp_add(const struct time_zone *zone, int64_t timestamp,
				     struct interval interval, int sign, struct value *result);
MUST_USE struct error *interval_scale(struct arena *arena, struct interval interval, double factor,
				      bool divides, struct value *result);

/* The session's zone for a timestamptz, and NULL for a type that has none. */
static inline const struct time_zone *zone_for(const struct call_context *context, type_oid type)
{
	return type == TYPE_TIMESTAMPTZ ? context->time_zone : NULL;
}
