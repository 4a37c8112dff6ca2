/*
 * ANALYZE, which records statistics for the planner, and VACUUM, which has nothing to do. Neither
 * is DDL: the statistics are committed on their own, and wait for no transaction.
 */
#include "sql/commands/commands.h"
#include "sql/commands/sample.h"
#include "sql/dictionary/autonomous.h"

static struct error *describe_sample(const struct sample *sample, struct arena *arena,
				     Stored__Object *definition)
{
	definition->table->row_estimate = sample->table_rows;
	for (size_t i = 0; i < definition->n_columns; i++) {
		Stored__Column *column = definition->columns[i];

		column->statistics = NULL;
		if (sample->count > 0 && !column->dropped)
			TRY(sample_summarize(sample, i, arena, &column->statistics));
	}
	return NULL;
}

static struct error *gather(struct sql_session *session, const struct relation *table,
			    struct arena *arena, Stored__Object *definition)
{
	struct snapshot snapshot = snapshot_take(session->transaction.work);
	struct sample sample = {0};
	struct error *error = sample_take(&sample, table, &snapshot);

	if (!error)
		error = describe_sample(&sample, arena, definition);
	sample_destroy(&sample);
	return error;
}

static struct error *analyze(struct sql_session *session, struct autonomous *work,
			     const struct resolver *resolver, const struct object *table)
{
	struct dictionary *dictionary = session->sql->dictionary;
	Stored__Object *definition = object_copy_definition(table, &work->arena);

	/* A table that DDL changes meanwhile keeps the statistics that it has. */
	TRY(lock_dependencies(session, resolver));
	TRY(session_refresh(session));
	if (table->obsolete)
		return NULL;
	TRY(gather(session, &table->relation, &work->arena, definition));
	/* Writing them costs every plan that uses the table. */
	if (slice_equal(object_pack(&work->arena, table->relation.id, table->version, definition),
			table->row.data))
		return NULL;
	TRY(enqueue_acquire(&work->locks, DICTIONARY_LOCK, LOCK_EX, NULL));
	TRY(dictionary_refresh_locked(dictionary, session->sid, &session->edition));
	if (table->obsolete)
		return NULL;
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
