/*
 * The join that stores its inner side. With no keys, every stored row is a candidate.
 *
 * If the inner side outgrows its memory, both sides are split by hash into partitions on disk, and
 * each pair of partitions is then joined in the same way. Where splitting cannot help, because the
 * rows have one key or are kept for many starts, they go to a key file and are looked up there.
 */
#include "common/statistics.h"
#include "sql/executor/internal.h"
#include "sql/executor/key_table.h"
#include "sql/executor/partitions.h"
#include "storage/temporary/key_file.h"

enum side {
	OUTER,
	INNER
};

struct stored_row {
	struct stored_row *next;
	uint32_t size;
	uint8_t has_matched;
	uint8_t data[];
};

struct row_list {
	struct stored_row *first, *last;
};

struct hash_join {
	struct iterator base;
	struct key_table table;
	struct key_file file; /* in place of the table, if it has records */
	struct bytes matched; /* a full join's: a bit for each place in the file */
	struct partitions partitions;
	struct spool_reader reader;
	bool holds_whole_side;
	enum {
		NEEDS_OUTER,
		MATCHING,
		SWEEPING, /* for the inner rows of a full join that matched nothing */
	} phase;
	bool has_matched;
	struct key_entry *entry; /* the next to sweep */
	struct stored_row *candidate;
};

static const struct node *child(const struct hash_join *join, enum side side)
{
	return side == OUTER ? join->base.node->input : join->base.node->second;
}

static struct row_list *rows_of(struct key_entry *entry)
{
	return (struct row_list *)entry->payload;
}

/* Whether the side's rows appear in the result even if they match nothing. */
static bool is_preserved(const struct hash_join *join, enum side side)
{
	enum join_kind kind = join->base.node->join.kind;

	return kind == JOIN_FULL || (kind == JOIN_LEFT && side == OUTER);
}

static struct error *start_side(struct hash_join *join, enum side side)
{
	if (!join->partitions.current)
		return node_start(join->base.execution, child(join, side));
	spool_reader_start(&join->reader, &join->partitions.current->sides[side]);
	return NULL;
}

/* Puts the side's next row in its slots, and gives its key. */
static struct error *read_side(struct hash_join *join, enum side side, struct slice *key,
			       bool *found)
{
	struct iterator *base = &join->base;
	struct record record;
	bool has_null;

	if (join->partitions.current) {
		TRY(spool_read(&join->reader, &record, found));
		if (*found) {
			unpack_slots(base->execution, child(join, side)->slots, record.row);
			*key = record.key;
		}
		return execution_tick(base->execution);
	}
	do {
		TRY(node_next(base->execution, child(join, side), found));
		if (!*found)
			return NULL;
		TRY(encode_keys(base->execution, base->node->join.keys[side], &base->key,
				&has_null));
	} while (has_null && !is_preserved(join, side));
	/* No key is a prefix of another, so with this byte it equals none on the other side. */
	if (has_null)
		bytes_append_byte(&base->key, (uint8_t)side);
	*key = bytes_slice(&base->key);
	return NULL;
}

static bool is_in_file(const struct hash_join *join)
{
	return join->file.count > 0;
}

static struct error *spill_table(struct hash_join *join)
{
	bool splits = join->table.entries.count > 1 && partitions_can_split(&join->partitions) &&
		      !join->base.node->join.keeps_table;

	if (splits)
		partitions_split(&join->partitions);
	else
		stat_add(STAT_HASH_SPILLS, 1);
	for (struct key_entry *entry = join->table.first; entry; entry = entry->next) {
		for (struct stored_row *row = rows_of(entry)->first; row; row = row->next) {
			struct record record = {entry->key, slice_of(row->data, row->size)};

			TRY(splits ? partitions_add(&join->partitions, INNER, record)
				   : key_file_add(&join->file, record, work_memory() / 2));
		}
	}
	key_table_clear(&join->table);
	return NULL;
}

static struct error *store(struct hash_join *join, struct record record)
{
	if (is_in_file(join))
		return key_file_add(&join->file, record, work_memory() / 2);

	struct key_table *table = &join->table;
	struct row_list *rows = rows_of(key_table_find(table, record.key)
						?: key_table_add(table, record.key, sizeof(*rows)));
	struct stored_row *row = arena_calloc(&table->arena, 1, sizeof(*row) + record.row.size);

	row->size = (uint32_t)record.row.size;
	if (row->size > 0)
		memcpy(row->data, record.row.data, row->size);
	*(rows->last ? &rows->last->next : &rows->first) = row;
	rows->last = row;

	/* A table that is used for many outer values is worth more memory. */
	size_t memory = work_memory() * (join->base.node->join.keeps_table ? 2 : 1);

	return key_table_memory(table) > memory ? spill_table(join) : NULL;
}

/* Reads a whole side: into partitions if there has been a split, else into the table. */
static struct error *consume_side(struct hash_join *join, enum side side)
{
	struct record record = {0};
	bool found;

	TRY(start_side(join, side));
	for (;;) {
		TRY(read_side(join, side, &record.key, &found));
		if (!found)
			return NULL;
		TRY(pack_slots(join->base.execution, child(join, side)->slots, &join->base.row));
		record.row = bytes_slice(&join->base.row);
		TRY(partitions_are_filling(&join->partitions)
			    ? partitions_add(&join->partitions, side, record)
			    : store(join, record));
	}
}

static struct error *start_probing(struct hash_join *join)
{
	if (join->table.first || is_in_file(join) || is_preserved(join, OUTER)) {
		join->phase = NEEDS_OUTER;
		return start_side(join, OUTER);
	}
	join->phase = SWEEPING;
	join->entry = NULL;
	join->candidate = NULL;
	return NULL;
}

/* Fills the table from the current input, or from the first part of it that fits. */
static struct error *build(struct hash_join *join)
{
	for (;;) {
		key_table_clear(&join->table);
		key_file_destroy(&join->file);
		join->matched.size = 0;
		TRY(consume_side(join, INNER));
		if (!partitions_are_filling(&join->partitions))
			break;
		TRY(consume_side(join, OUTER));
		partitions_advance(&join->partitions);
	}
	TRY(key_file_seal(&join->file));
	join->holds_whole_side = !join->partitions.current;
	return start_probing(join);
}

static struct error *hash_join_start(struct iterator *iterator)
{
	struct hash_join *join = (struct hash_join *)iterator;

	if (iterator->node->join.keeps_table && join->holds_whole_side)
		return start_probing(join);
	partitions_clear(&join->partitions);
	return build(join);
}

static struct error *take_outer_row(struct hash_join *join)
{
	struct slice key = {0};
	bool found;

	TRY(read_side(join, OUTER, &key, &found));

	struct key_entry *entry = found ? key_table_find(&join->table, key) : NULL;

	join->phase = found ? MATCHING : SWEEPING;
	join->has_matched = false;
	join->candidate = entry ? rows_of(entry)->first : NULL;
	join->entry = is_preserved(join, INNER) ? join->table.first : NULL;
	if (is_in_file(join) && found)
		key_file_seek(&join->file, key);
	else if (is_in_file(join))
		key_file_seek_all(&join->file);
	return NULL;
}

/* Where it is noted that an inner row has matched. */
struct match_flag {
	uint8_t *byte;
	uint8_t bit;
};

static struct error *take_from_file(struct hash_join *join, struct match_flag *flag, bool *found)
{
	struct record record;

	TRY(key_file_next(&join->file, &record, found));
	if (!*found)
		return NULL;
	unpack_slots(join->base.execution, child(join, INNER)->slots, record.row);

	uint64_t place = is_preserved(join, INNER) ? key_file_place(&join->file) : 0;

	while (join->matched.size <= place / 8)
		bytes_append_le64(&join->matched, 0);
	*flag = (struct match_flag){&join->matched.data[place / 8], (uint8_t)(1U << place % 8)};
	return NULL;
}

/* Puts the next inner row to be tried in its slots. */
static struct error *take_candidate(struct hash_join *join, struct match_flag *flag, bool *found)
{
	struct stored_row *row = join->candidate;

	if (is_in_file(join))
		return take_from_file(join, flag, found);
	*found = row != NULL;
	if (!*found)
		return NULL;
	join->candidate = row->next;
	unpack_slots(join->base.execution, child(join, INNER)->slots,
		     slice_of(row->data, row->size));
	*flag = (struct match_flag){&row->has_matched, 1};
	return NULL;
}

static struct error *match(struct hash_join *join, bool *found)
{
	struct execution *execution = join->base.execution;
	struct match_flag flag = {0};

	TRY(take_candidate(join, &flag, found));
	if (!*found) {
		join->phase = NEEDS_OUTER;
		*found = !join->has_matched && is_preserved(join, OUTER);
		if (*found)
			set_slots_null(execution, child(join, INNER)->slots);
		return NULL;
	}
	if (join->base.node->join.condition)
		TRY(test_condition(execution, join->base.node->join.condition, found));
	if (*found)
		*flag.byte |= flag.bit;
	join->has_matched |= *found;
	return execution_tick(execution);
}

static struct error *sweep(struct hash_join *join, bool *found)
{
	struct match_flag flag = {0};

	*found = false;
	if (!is_preserved(join, INNER))
		return NULL;
	do {
		if (!join->candidate && join->entry) {
			join->candidate = rows_of(join->entry)->first;
			join->entry = join->entry->next;
		}
		TRY(execution_tick(join->base.execution));
		TRY(take_candidate(join, &flag, found));
	} while (*found && (*flag.byte & flag.bit));
	if (*found)
		set_slots_null(join->base.execution, child(join, OUTER)->slots);
	return NULL;
}

static struct error *hash_join_next(struct iterator *iterator, bool *found)
{
	struct hash_join *join = (struct hash_join *)iterator;

	for (*found = false; !*found;) {
		if (join->phase == NEEDS_OUTER) {
			TRY(take_outer_row(join));
		} else if (join->phase == MATCHING) {
			TRY(match(join, found));
		} else {
			TRY(sweep(join, found));
			if (*found || !partitions_advance(&join->partitions))
				break;
			TRY(build(join));
		}
	}
	return NULL;
}

static void hash_join_close(struct iterator *iterator)
{
	struct hash_join *join = (struct hash_join *)iterator;

	key_table_destroy(&join->table);
	key_file_destroy(&join->file);
	bytes_destroy(&join->matched);
	partitions_clear(&join->partitions);
	spool_reader_destroy(&join->reader);
}

const struct iterator_methods hash_join_methods = {.size = sizeof(struct hash_join),
						   .start = hash_join_start,
						   .next = hash_join_next,
						   .close = hash_join_close};
