/* Reads a whole table, or a virtual relation. */
#include "sql/executor/internal.h"

#define SLOT_BITS 16

struct error *load_row(struct execution *execution, const struct scan_node *scan,
		       const struct row *row)
{
	const struct source *source = scan->source;

	if (source->is_written) {
		execution->slots[source_address_slot(source)] =
			value_integer((int64_t)row->address.block << SLOT_BITS | row->address.slot);
		execution->slots[source_bytes_slot(source)] =
			value_bytes(row->data.data, row->data.size);
	}
	if (scan->wanted == 0)
		return NULL;
	return row_decode(&source->relation->layout, row->data, scan->wanted,
			  &execution->slots[source->first_column]);
}

struct row row_in_slots(const struct execution *execution, const struct source *source)
{
	int64_t address = execution->slots[source_address_slot(source)].integer;
	struct value bytes = execution->slots[source_bytes_slot(source)];

	return (struct row){{(block_address)(address >> SLOT_BITS), (uint16_t)address},
			    slice_of(bytes.data, bytes.size)};
}

struct table_scan {
	struct iterator base;
	struct heap_scan *scan;
};

static struct error *table_scan_start(struct iterator *iterator)
{
	arena_reset(&iterator->arena);
	return heap_scan_open(iterator->node->scan.source->relation->heap,
			      &iterator->execution->snapshot, &iterator->arena,
			      &((struct table_scan *)iterator)->scan);
}

static struct error *table_scan_next(struct iterator *iterator, bool *found)
{
	struct row row;

	TRY(heap_scan_next(((struct table_scan *)iterator)->scan, &row));
	*found = row.data.data != NULL;
	return *found ? load_row(iterator->execution, &iterator->node->scan, &row) : NULL;
}

const struct iterator_methods table_scan_methods = {
	.size = sizeof(struct table_scan), .start = table_scan_start, .next = table_scan_next};

/* A virtual relation has no snapshot. Reading it once lets a statement agree with itself. */
struct virtual_rows {
	struct value *values;
	size_t count;
};

struct virtual_scan {
	struct iterator base;
	const struct virtual_rows *rows;
	size_t position;
};

static struct error *virtual_scan_start(struct iterator *iterator)
{
	struct virtual_scan *scan = (struct virtual_scan *)iterator;
	struct execution *execution = iterator->execution;
	const struct source *source = iterator->node->scan.source;
	struct virtual_rows **rows = &execution->virtuals[source->number];

	if (!*rows) {
		*rows = ARENA_NEW(execution->arena, struct virtual_rows);
		TRY(relation_read_virtual(source->relation, execution->context.session,
					  execution->arena, &(*rows)->values, &(*rows)->count));
	}
	scan->rows = *rows;
	scan->position = 0;
	return NULL;
}

static struct error *virtual_scan_next(struct iterator *iterator, bool *found)
{
	struct virtual_scan *scan = (struct virtual_scan *)iterator;
	const struct source *source = iterator->node->scan.source;

	*found = scan->position < scan->rows->count;
	if (*found)
		memcpy(&iterator->execution->slots[source->first_column],
		       &scan->rows->values[scan->position++ * source->column_count],
		       iterator->node->scan.wanted * sizeof(struct value));
	return NULL;
}

const struct iterator_methods virtual_scan_methods = {.size = sizeof(struct virtual_scan),
						      .start = virtual_scan_start,
						      .next = virtual_scan_next};
