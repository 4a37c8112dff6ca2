/* Reads a whole table, or a virtual relation. */
#include "sql/executor/internal.h"
#include "sql/types/row_reader.h"

#define SLOT_BITS 16
#define BATCH_ROWS 64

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
	struct row_reader reader;
	struct value *columns; /* the source's slots; NULL if its rows are written */
	const struct row *next, *end;
	struct row batch[BATCH_ROWS];
};

static void prepare_reader(struct table_scan *scan)
{
	struct execution *execution = scan->base.execution;
	const struct scan_node *node = &scan->base.node->scan;
	slot_number first = node->source->first_column;
	bool *is_read = ARENA_ARRAY(execution->arena, bool, node->wanted);

	for (size_t i = 0; i < node->wanted; i++)
		is_read[i] = execution->statement->slots[first + i].is_read;
	row_reader_init(&scan->reader, execution->arena, &node->source->relation->layout, is_read,
			node->wanted);
	scan->columns = &execution->slots[first];
}

static struct error *table_scan_start(struct iterator *iterator)
{
	struct table_scan *scan = (struct table_scan *)iterator;
	const struct source *source = iterator->node->scan.source;

	if (!scan->columns && !source->is_written)
		prepare_reader(scan);
	scan->next = scan->end = NULL;
	arena_reset(&iterator->arena);
	return heap_scan_open(source->relation->heap, &iterator->execution->snapshot,
			      &iterator->arena, &scan->scan);
}

static inline struct error *give_row(struct table_scan *scan)
{
	const struct row *row = scan->next++;

	if (scan->columns)
		return row_read(&scan->reader, row->data, scan->columns);
	return load_row(scan->base.execution, &scan->base.node->scan, row);
}

__attribute__((noinline)) static struct error *next_from_new_batch(struct table_scan *scan,
								   bool *found)
{
	size_t count = BATCH_ROWS;

	TRY(memory_check());
	TRY(heap_scan_next_many(scan->scan, scan->batch, &count));
	scan->next = scan->batch;
	scan->end = scan->batch + count;
	*found = count > 0;
	return *found ? give_row(scan) : NULL;
}

static struct error *table_scan_next(struct iterator *iterator, bool *found)
{
	struct table_scan *scan = (struct table_scan *)iterator;

	if (scan->next == scan->end)
		return next_from_new_batch(scan, found);
	*found = true;
	return give_row(scan);
}

const struct iterator_methods table_scan_methods = {.size = sizeof(struct table_scan),
						    .start = table_scan_start,
						    .next = table_scan_next,
						    .yields = true};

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
		instance_set instances;

		TRY(instances_to_ask(execution, iterator->node, &instances));
		*rows = ARENA_NEW(execution->arena, struct virtual_rows);
		TRY(relation_read_virtual(source->relation, execution->context.session, instances,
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
