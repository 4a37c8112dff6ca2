/* The logical part of `paraserv check`: rows against their columns, indexes against their rows. */
#include "sql/dictionary/autonomous.h"
#include "sql/session.h"

struct check {
	struct sql *sql;
	struct autonomous work;
	struct snapshot snapshot;
	void (*report)(void *context, const char *line);
	void *context;
	struct sql_check_totals *totals;
};

/* Corruption is a finding. Any other error stops the check. */
static struct error *note(struct check *check, const char *kind, const char *name,
			  struct error *error)
{
	if (!error_is(error, "XX001"))
		return error;
	check->totals->problems++;
	check->report(check->context, arena_printf(&check->work.arena, "%s \"%s\": %s", kind, name,
						   error->message));
	error_free(error);
	return NULL;
}

static struct error *check_row(const struct relation *table, struct slice row, struct value *values)
{
	TRY(row_decode(&table->layout, row, table->column_count, values));
	for (size_t i = 0; i < table->column_count; i++) {
		if (values[i].is_null && table->columns[i].not_null)
			return error_new("XX001", "column \"%s\" is NOT NULL, and holds a NULL",
					 table->columns[i].name);
	}
	return NULL;
}

static struct error *check_rows(struct check *check, const struct relation *table)
{
	struct value *values = ARENA_ARRAY(&check->work.arena, struct value, table->column_count);
	struct heap_scan *scan;
	struct row row;

	TRY(heap_check(check->sql->engine, table->heap));
	TRY(heap_scan_open(table->heap, &check->snapshot, &check->work.arena, &scan));
	for (;;) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		check->totals->rows++;
		struct error *error = check_row(table, row.data, values);
		if (error)
			return error_prefix(error, "row %u of block %u", row.address.slot,
					    row.address.block);
	}
}

static struct error *check_table(struct check *check, const struct relation *table)
{
	arena_reset(&check->work.arena);
	check->totals->tables++;
	TRY(note(check, "table", table->name, check_rows(check, table)));
	for (size_t i = 0; i < table->index_count; i++) {
		check->totals->indexes++;
		TRY(note(check, "index", table->indexes[i].name,
			 btree_check(table->indexes[i].btree, &check->snapshot)));
	}
	return NULL;
}

static struct error *check_all(struct check *check, struct edition **edition)
{
	struct dictionary *dictionary = check->sql->dictionary;

	for (unsigned table = 0; table < DICTIONARY_TABLE_COUNT; table++)
		TRY(note(check, "table", "of the dictionary",
			 heap_check(dictionary->engine, &dictionary->tables[table])));
	TRY(dictionary_refresh(dictionary, 0, edition));
	check->snapshot = snapshot_take(check->work.transaction);
	FOR_EACH_STORED_OBJECT(object, *edition) {
		if (object->relation.kind == RELATION_TABLE)
			TRY(check_table(check, &object->relation));
	}
	return NULL;
}

struct error *sql_check(struct sql *sql, void (*report)(void *context, const char *line),
			void *context, struct sql_check_totals *totals)
{
	struct check check = {.sql = sql, .report = report, .context = context, .totals = totals};
	struct edition *edition = NULL;

	*totals = (struct sql_check_totals){0};
	autonomous_begin(&check.work, sql->dictionary, 0);
	struct error *error = autonomous_end(&check.work, check_all(&check, &edition));
	edition_release(edition);
	return error;
}
