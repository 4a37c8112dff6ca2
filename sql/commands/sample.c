/*
 * Reads one block from each of so many equal stretches of the table. Every row that is met is kept
 * with the same chance, which falls whenever the sample has grown too large.
 */
#include "sql/commands/sample.h"

#include "common/hash.h"
#include "sql/binder/append.h"

#define MOST_BLOCKS 10000
#define MOST_ROWS 40000
#define MOST_MEMORY (8 * MIB)

struct sampler {
	struct sample *sample;
	struct arena scan;
	struct value *values;
	uint64_t seen;
	uint64_t threshold; /* a row is kept if its lot is below this */
	unsigned thinnings;
};

static void keep_row(struct sample *sample, const struct value *values)
{
	size_t count = sample->table->column_count;
	struct value *row = arena_memdup(&sample->arena, values, count * sizeof(*values));

	for (size_t i = 0; i < count; i++) {
		if (row[i].size > SAMPLE_WIDEST)
			row[i].data = NULL;
		else
			row[i] = value_copy(&sample->arena, row[i]);
	}
	APPEND(&sample->arena, sample->rows, sample->count, row);
}

static uint64_t lot(uint64_t number, uint64_t drawing)
{
	return hash_bytes_seeded(&number, sizeof(number), drawing);
}

static void halve(struct sampler *sampler)
{
	struct sample old = *sampler->sample;

	*sampler->sample = (struct sample){.table = old.table};
	sampler->threshold /= 2;
	sampler->thinnings++;
	for (size_t i = 0; i < old.count; i++) {
		if (lot(i, sampler->thinnings) % 2 == 0)
			keep_row(sampler->sample, old.rows[i]);
	}
	sample_destroy(&old);
}

static struct error *offer_row(struct sampler *sampler, struct slice row)
{
	struct sample *sample = sampler->sample;

	if (lot(sampler->seen++, 0) > sampler->threshold)
		return NULL;
	TRY(row_decode(&sample->table->layout, row, sample->table->column_count, sampler->values));
	keep_row(sample, sampler->values);
	if (sample->count > MOST_ROWS || sample->arena.size > MOST_MEMORY)
		halve(sampler);
	return NULL;
}

static struct error *read_rows(struct sampler *sampler, const struct snapshot *snapshot)
{
	const struct relation *table = sampler->sample->table;
	struct heap_scan *scan;
	struct row row;

	sampler->values = ARENA_ARRAY(&sampler->scan, struct value, table->column_count);
	TRY(heap_scan_open(table->heap, snapshot, &sampler->scan, &scan));

	uint32_t stretch = heap_scan_thin_out(scan, MOST_BLOCKS);

	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			break;
		TRY(offer_row(sampler, row.data));
	}
	sampler->sample->table_rows = sampler->seen * stretch;
	return NULL;
}

struct error *sample_take(struct sample *sample, const struct relation *table,
			  const struct snapshot *snapshot)
{
	struct sampler sampler = {.sample = sample, .threshold = UINT64_MAX};

	sample->table = table;

	struct error *error = read_rows(&sampler, snapshot);

	arena_destroy(&sampler.scan);
	return error;
}

void sample_destroy(struct sample *sample)
{
	arena_destroy(&sample->arena);
}
