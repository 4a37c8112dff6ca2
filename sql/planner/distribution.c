/* What a column's statistics say about one value. Shares are of all the table's rows. */
#include <math.h>

#include "sql/dictionary/column_statistics.h"
#include "sql/planner/internal.h"
#include "sql/types/array.h"

struct distribution distribution_of(const struct relation *relation, size_t column)
{
	const Stored__ColumnStatistics *stored = column_statistics(relation, column);

	if (!stored)
		return (struct distribution){0};

	double rows = relation_rows(relation);
	struct distribution distribution = {
		.is_known = true,
		.type = stored->type,
		.present = 1 - (double)stored->null_share,
		.distinct = fmax(stored->distinct * (stored->distinct < 0 ? -rows : 1), 1),
		.correlation = stored->correlation,
		.common = statistics_array(stored->common_values),
		.common_shares = stored->common_shares,
		.bounds = statistics_array(stored->bounds),
	};

	if (!distribution.common.is_null)
		distribution.common_count =
			MIN(stored->n_common_shares, array_count(distribution.common));
	distribution.uncommon = distribution.present;
	for (size_t i = 0; i < distribution.common_count; i++)
		distribution.uncommon -= stored->common_shares[i];
	distribution.uncommon = fmax(distribution.uncommon, 0);
	return distribution;
}

static double share_of_uncommon_value(const struct distribution *column)
{
	return column->uncommon / fmax(column->distinct - (double)column->common_count, 1);
}

double share_equal(const struct distribution *column, struct value value)
{
	if (value.is_null)
		return 0;
	for (size_t i = 0; i < column->common_count; i++) {
		if (value_compare(column->type, array_element(column->common, i), value) == 0)
			return column->common_shares[i];
	}
	return share_of_uncommon_value(column);
}

/* The first bytes in which three strings differ, as digits of a fraction. */
static void place_strings(const struct value values[3], double places[3])
{
	size_t shared = 0;

	while (shared < MIN(values[0].size, values[2].size) &&
	       values[0].data[shared] == values[2].data[shared])
		shared++;
	for (size_t i = 0; i < 3; i++) {
		places[i] = 0;
		for (size_t at = shared + 6; at-- > shared;)
			places[i] =
				(places[i] + (at < values[i].size ? values[i].data[at] : 0)) / 256;
	}
}

static double place_numeric(struct arena *arena, struct value numeric)
{
	struct call_context context = {.arena = arena};

	return strtod(value_to_string(arena, value_to_text(&context, TYPE_NUMERIC, numeric)), NULL);
}

/* How far the second value lies from the first towards the third. */
static double interpolate(struct arena *arena, type_oid type, const struct value values[3])
{
	enum type_family family = type_get(type)->family;
	double places[3] = {0, 0.5, 1};

	if (family == FAMILY_TEXT || family == FAMILY_BPCHAR || family == FAMILY_BYTEA ||
	    family == FAMILY_UUID)
		place_strings(values, places);
	for (size_t i = 0; i < 3; i++) {
		if (family == FAMILY_NUMERIC)
			places[i] = place_numeric(arena, values[i]);
		else if (family == FAMILY_FLOAT)
			places[i] = values[i].real;
		else if (family < FAMILY_FLOAT)
			places[i] = (double)values[i].integer;
	}

	double fraction =
		places[2] > places[0] ? (places[1] - places[0]) / (places[2] - places[0]) : NAN;

	return isnan(fraction) ? 0.5 : fmin(fmax(fraction, 0), 1);
}

/* The part of the histogram that lies below the value. */
static double part_below(struct arena *arena, const struct distribution *column, struct value value)
{
	size_t count = array_count(column->bounds), low = 0, high = count;

	while (low < high) {
		size_t middle = (low + high) / 2;

		if (value_compare(column->type, array_element(column->bounds, middle), value) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	if (low == 0 || low == count)
		return low > 0;

	const struct value values[] = {array_element(column->bounds, low - 1), value,
				       array_element(column->bounds, low)};

	return ((double)low - 1 + interpolate(arena, column->type, values)) / (double)(count - 1);
}

double share_below(struct arena *arena, const struct distribution *column, struct value value,
		   bool or_equal)
{
	double share = 0;
	bool is_common = false;

	for (size_t i = 0; i < column->common_count; i++) {
		int order = value_compare(column->type, array_element(column->common, i), value);

		is_common |= order == 0;
		if (order < 0 || (order == 0 && or_equal))
			share += column->common_shares[i];
	}
	share += column->uncommon *
		 (column->bounds.is_null ? 0.5 : part_below(arena, column, value));
	if (or_equal && !is_common)
		share += share_of_uncommon_value(column);
	return fmin(share, column->present);
}
