/* From a sample to one column's statistics. Sorting its values turns equal ones into runs. */
#include <math.h>

#include "sql/binder/append.h"
#include "sql/commands/sample.h"
#include "sql/parser/limits.h"
#include "sql/types/array.h"
#include "sql/types/key.h"
#include "storage/temporary/sorter.h"

/* Every instance holds every table's statistics, so these are small. */
#define MOST_COMMON 32
#define MOST_BUCKETS 50
#define SORT_MEMORY (16 * MIB) /* more than a sample needs */

struct run {
	struct value value;
	size_t length;
	bool is_common;
};

struct summary {
	const struct sample *sample;
	size_t column;
	struct arena *arena;
	Stored__ColumnStatistics *statistics;

	struct arena scratch;
	struct sorter sorter;
	struct bytes key;
	size_t sorted, wide; /* the values that are not NULL */
	struct run *runs;
	size_t run_count;
};

static struct error *sort_values(struct summary *summary)
{
	const struct sample *sample = summary->sample;
	type_oid type = summary->statistics->type;
	uint64_t bytes = 0;

	sorter_begin(&summary->sorter, SORT_MEMORY, 0);
	for (size_t i = 0; i < sample->count; i++) {
		struct value value = sample->rows[i][summary->column];
		const size_t places[] = {i, summary->sorted};

		if (value.is_null)
			continue;
		bytes += type_get(type)->stored_size ?: value.size + 1;
		if (value.size > SAMPLE_WIDEST) {
			summary->wide++;
			continue;
		}
		summary->sorted++;
		summary->key.size = 0;
		key_append(&summary->key, type, value, 0);
		TRY(sorter_add(&summary->sorter,
			       (struct record){bytes_slice(&summary->key),
					       slice_of(places, sizeof(places))}));
	}

	size_t present = summary->sorted + summary->wide;

	summary->statistics->null_share = (float)(sample->count - present) / (float)sample->count;
	summary->statistics->width = (uint32_t)(bytes / MAX(present, 1));
	return sorter_finish(&summary->sorter);
}

/* It also finds the correlation of the values' order with the rows', by Spearman's formula. */
static struct error *find_runs(struct summary *summary)
{
	double count = (double)summary->sorted, squares = 0;
	struct record record;
	size_t places[2];
	bool found;

	for (size_t rank = 0; rank < summary->sorted; rank++) {
		TRY(sorter_next(&summary->sorter, &record, &found));
		memcpy(places, record.row.data, sizeof(places));
		squares += pow((double)places[1] - (double)rank, 2);
		if (rank == 0 || !slice_equal(record.key, bytes_slice(&summary->key))) {
			APPEND(&summary->scratch, summary->runs, summary->run_count,
			       (struct run){summary->sample->rows[places[0]][summary->column]});
			summary->key.size = 0;
			bytes_append(&summary->key, record.key.data, record.key.size);
		}
		summary->runs[summary->run_count - 1].length++;
	}
	if (summary->sorted > 1)
		summary->statistics->correlation =
			(float)(1 - 6 * squares / (count * (count * count - 1)));
	return NULL;
}

/*
 * Haas and Stokes's estimator: the more values were seen just once, the more were not seen. Values
 * too wide to keep are taken to differ.
 */
static double estimate_distinct(const struct summary *summary)
{
	double sampled = (double)(summary->sorted + summary->wide);
	double all = (double)summary->sample->table_rows * sampled / (double)summary->sample->count;
	double seen = (double)(summary->run_count + summary->wide), once = (double)summary->wide;

	if (sampled == 0)
		return 0;
	for (size_t i = 0; i < summary->run_count; i++)
		once += summary->runs[i].length == 1;
	return round(sampled * seen / (sampled - once + once * sampled / all));
}

static struct error *store_array(struct summary *summary, const struct value *values, size_t count,
				 ProtobufCBinaryData *stored)
{
	struct value array;

	if (count == 0)
		return NULL;
	TRY(array_build(summary->arena, summary->statistics->type, values, count, &array));
	*stored = (ProtobufCBinaryData){array.size, (uint8_t *)array.data};
	return NULL;
}

/* If there are few values, all that repeat; else those that stand out by more than chance. */
static struct error *find_common(struct summary *summary, double distinct)
{
	Stored__ColumnStatistics *statistics = summary->statistics;
	double usual = (double)summary->sorted / fmax(distinct, 1);
	double least = distinct <= MOST_COMMON ? 2 : usual + 4 * sqrt(usual) + 3;
	struct value values[MOST_COMMON];
	size_t count = 0;

	statistics->common_shares = ARENA_ARRAY(summary->arena, float, MOST_COMMON);
	for (; count < MOST_COMMON; count++) {
		struct run *best = NULL;

		for (size_t i = 0; i < summary->run_count; i++) {
			struct run *run = &summary->runs[i];

			if (!run->is_common && (!best || run->length > best->length))
				best = run;
		}
		if (!best || (double)best->length < least)
			break;
		best->is_common = true;
		values[count] = best->value;
		statistics->common_shares[count] =
			(float)best->length / (float)summary->sample->count;
	}
	statistics->n_common_shares = count;
	return store_array(summary, values, count, &statistics->common_values);
}

/* The bounds cut the values that are not common into buckets of equally many rows. */
static struct error *find_bounds(struct summary *summary)
{
	size_t rows = 0, kinds = 0, count = 0, passed = 0;
	struct value bounds[MOST_BUCKETS + 1];

	for (size_t i = 0; i < summary->run_count; i++) {
		rows += summary->runs[i].is_common ? 0 : summary->runs[i].length;
		kinds += !summary->runs[i].is_common;
	}
	if (kinds < 2)
		return NULL;

	size_t buckets = MIN(kinds - 1, MOST_BUCKETS);

	for (size_t i = 0; i < summary->run_count; i++) {
		passed += summary->runs[i].is_common ? 0 : summary->runs[i].length;
		while (count <= buckets && count * (rows - 1) / buckets < passed)
			bounds[count++] = summary->runs[i].value;
	}
	return store_array(summary, bounds, count, &summary->statistics->bounds);
}

static struct error *summarize(struct summary *summary)
{
	double rows = (double)summary->sample->table_rows;

	TRY(yield_and_check());
	TRY(sort_values(summary));
	TRY(find_runs(summary));

	double distinct = estimate_distinct(summary);

	/* So many values are likely to grow in number as the table grows. */
	summary->statistics->distinct = (float)(distinct > rows / 10 ? -distinct / rows : distinct);
	if (type_get(summary->statistics->type)->array == TYPE_INVALID ||
	    type_get(summary->statistics->type)->family == FAMILY_ARRAY)
		return NULL;
	TRY(find_common(summary, distinct));
	return find_bounds(summary);
}

struct error *sample_summarize(const struct sample *sample, size_t column, struct arena *arena,
			       Stored__ColumnStatistics **statistics)
{
	*statistics = ARENA_NEW(arena, Stored__ColumnStatistics);
	stored__column_statistics__init(*statistics);
	(*statistics)->type = sample->table->columns[column].type;

	struct summary summary = {sample, column, arena, *statistics};
	struct error *error = summarize(&summary);

	arena_destroy(&summary.scratch);
	sorter_destroy(&summary.sorter);
	bytes_destroy(&summary.key);
	return error;
}
