/*
 * ANALYZE, which records how many rows each table has, and VACUUM, which has nothing to do. Neither
 * is DDL: the estimate is committed on its own, and waits for no transaction.
 */
#include "sql/commands/commands.h"
#include "sql/dictionary/autonomous.h"

/* A table with more rows is estimated from the blocks that hold these. */
#define SAMPLE_ROWS 30000

static struct error *estimate_rows(struct sql_session *session, struct autonomous *work,
				   const struct heap *heap, uint64_t *estimate)
{
	struct snapshot snapshot = snapshot_take(session->transaction.work);
	struct segment_layout layout;
	struct heap_scan *scan;
	struct row row;
	block_address block = 0;
	uint64_t blocks = 0;

	TRY(heap_scan_open(heap, &snapshot, &work->arena, &scan));
	for (*estimate = 0;; (*estimate)++) {
		TRY(heap_scan_next(scan, &row));
		if (!row.data.data)
			return NULL;
		if (row.address.block == block)
			continue;
		if (*estimate >= SAMPLE_ROWS)
			break;
		block = row.address.block;
		blocks++;
	}
	TRY(segment_layout(session->sql->engine, heap->segment, &work->arena, &layout));
	*estimate = *estimate * MAX(layout.used_blocks - 1, blocks) / blocks;
	return NULL;
}

static struct error *analyze(struct sql_session *session, struct autonomous *work,
			     const struct resolver *resolver, const struct object *table)
{
	struct dictionary *dictionary = session->sql->dictionary;
	uint64_t known = table->relation.row_estimate, estimate;

	/* A table that DDL changes meanwhile keeps the estimate that it has. */
	TRY(lock_dependencies(session, resolver));
	TRY(session_refresh(session));
	if (table->obsolete)
		return NULL;
	TRY(estimate_rows(session, work, table->relation.heap, &estimate));
	/* A small change is not worth the loss of every plan that uses the table. */
	if (MAX(estimate, known) - MIN(estimate, known) <= known / 16)
		return NULL;
	TRY(enqueue_acquire(&work->locks, DICTIONARY_LOCK, LOCK_EX, NULL));
	TRY(dictionary_refresh_locked(dictionary, session->sid, &session->edition));
	if (table->obsolete)
		return NULL;

	Stored__Object *definition = object_copy_definition(table, &work->arena);
	definition->table->row_estimate = estimate;
	return dictionary_write(dictionary, work->transaction, table->relation.id, table,
				definition, &work->arena);
}

static struct error *analyze_object(struct sql_session *session, struct object *object)
{
	struct dependency dependency = {object, RELATION_READ};
	const struct resolver resolver = {.dependencies = &dependency, .count = 1};
	struct autonomous work;

	if (object->relation.kind != RELATION_TABLE ||
	    !user_privileges(session->edition, session->user, object))
		return NULL;
	autonomous_begin(&work, session->sql->dictionary, session->sid);
	struct error *error = autonomous_end(&work, analyze(session, &work, &resolver, object));
	session_end_reading(session);
	return error;
}

static struct error *visit_tables(struct sql_session *session, const struct edition *edition,
				  const PgQuery__VacuumStmt *statement, bool analyzes)
{
	for (size_t i = 0; i < statement->n_rels; i++) {
		struct qualified_name name =
			name_of_range(statement->rels[i]->vacuum_relation->relation);
		const struct entry *entry = edition_find(edition, name.schema, name.name);

		if (!entry)
			return error_no_relation(name.schema, name.name);
		if (analyzes)
			TRY(analyze_object(session, entry->object));
	}
	if (statement->n_rels > 0 || !analyzes)
		return NULL;
	FOR_EACH_STORED_OBJECT(object, edition)
		TRY(analyze_object(session, object));
	return NULL;
}

struct error *run_vacuum(struct sql_session *session, struct portal *portal,
			 const PgQuery__Node *node)
{
	const PgQuery__VacuumStmt *statement = node->vacuum_stmt;
	bool analyzes = !statement->is_vacuumcmd;

	if (analyzes)
		portal->command = "ANALYZE";
	for (size_t i = 0; i < statement->n_options; i++) {
		const PgQuery__DefElem *option = statement->options[i]->def_elem;

		if (strcmp(option->defname, "analyze") == 0)
			TRY(option_boolean(&portal->arena, option, &analyzes));
	}
	TRY(session_refresh(session));

	struct edition *edition = edition_retain(session->edition);
	struct error *error = visit_tables(session, edition, statement, analyzes);
	edition_release(edition);
	return error;
}
