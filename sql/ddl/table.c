/* CREATE TABLE, CREATE TABLE AS, TRUNCATE, and the options of a table. */
#include <strings.h>

#include "sql/ddl/statements.h"
#include "sql/dictionary/sequence.h"
#include "sql/run.h"

/* Options */

static const struct number_option {
	const char *name;
	size_t offset;
	int64_t least, most;
	bool shapes_segment; /* it cannot change once the table exists */
} number_options[] = {
	{"fillfactor", offsetof(Stored__Table, fillfactor), 10, 100},
	{"initrans", offsetof(Stored__Table, initrans), 1, HEAP_MAX_TRANSACTIONS},
	{"maxtrans", offsetof(Stored__Table, maxtrans), 1, 255},
	{"gc_locks", offsetof(Stored__Table, gc_locks), 0, 1 << 24, true},
	{"gc_group", offsetof(Stored__Table, gc_group), 1, 1 << 16, true},
};

static struct error *set_number(struct ddl *ddl, struct change *table,
				const struct number_option *known, const PgQuery__DefElem *option,
				bool resets)
{
	Stored__Table *stored = table->definition->table;
	uint32_t *field = (uint32_t *)(void *)((char *)stored + known->offset);
	int64_t value = 0;

	if (!resets)
		TRY(option_integer(&ddl->arena, option, known->least, known->most, &value));
	if (known->shapes_segment && table->old && value != *field)
		return error_new("0A000", "changing \"%s\" of an existing table is not supported",
				 known->name);
	*field = (uint32_t)value;
	stored->maxtrans = MIN(stored->maxtrans, HEAP_MAX_TRANSACTIONS);
	if (stored->maxtrans > 0 && stored->initrans > stored->maxtrans)
		return error_new("22023", "initrans must not be greater than maxtrans");
	return NULL;
}

static struct error *set_buffer_pool(Stored__Table *table, const char *name)
{
	for (unsigned pool = 0; name && pool < POOL_COUNT; pool++) {
		if (strcasecmp(name, buffer_pool_name(pool)) == 0) {
			table->buffer_pool = pool;
			return NULL;
		}
	}
	return error_new("22023", "option \"buffer_pool\" must be default, keep or recycle");
}

struct error *set_table_option(struct ddl *ddl, struct change *table,
			       const PgQuery__DefElem *option, bool resets)
{
	Stored__Table *stored = table->definition->table;
	const char *name = *option->defnamespace ? "" : option->defname;
	bool is_cache = strcmp(name, "cache") == 0;
	bool value = !is_cache;

	for (size_t i = 0; i < ARRAY_SIZE(number_options); i++) {
		if (strcmp(name, number_options[i].name) == 0)
			return set_number(ddl, table, &number_options[i], option, resets);
	}
	if (strcmp(name, "buffer_pool") == 0)
		return set_buffer_pool(stored, resets ? "default"
						      : constant_text(&ddl->arena, option->arg));
	if (!is_cache && strcmp(name, "table_lock") != 0)
		return error_hint(
			error_new("22023", "unrecognized parameter \"%s\"", option->defname),
			"A table takes fillfactor, initrans, maxtrans, buffer_pool, cache, "
			"table_lock, gc_locks and gc_group.");
	if (!resets)
		TRY(option_boolean(&ddl->arena, option, &value));
	if (is_cache)
		stored->cache = value;
	else
		stored->no_table_lock = !value;
	return NULL;
}

/* Creating */

static struct error *start_table(struct ddl *ddl, const char *name, PgQuery__Node *const *options,
				 size_t option_count, struct change **table)
{
	Stored__Table *stored = NEW_STORED(ddl, Stored__Table, STORED__TABLE__INIT);

	TRY(ddl_new_segment(ddl, &stored->segment));
	*table = ddl_create(ddl, stored->segment->object, name);
	(*table)->definition->table = stored;
	for (size_t i = 0; i < option_count; i++)
		TRY(set_table_option(ddl, *table, options[i]->def_elem, false));
	if (stored->gc_group > 0 && stored->gc_locks == 0)
		return error_new("22023", "gc_group needs gc_locks");
	return NULL;
}

static struct error *check_storage(const char *tablespace, const char *method,
				   PgQuery__OnCommitAction on_commit)
{
	if (*tablespace && strcmp(tablespace, "pg_default") != 0)
		return error_unsupported("TABLESPACE");
	if (*method && strcmp(method, "heap") != 0)
		return error_unsupported("a table access method other than heap");
	if (on_commit > PG_QUERY__ON_COMMIT_ACTION__ONCOMMIT_NOOP)
		return error_new("42P16", "ON COMMIT can only be used on temporary tables");
	return NULL;
}

static struct error *add_constraints(struct ddl *ddl, struct change *table,
				     const PgQuery__CreateStmt *statement, bool foreign_keys)
{
	for (size_t i = 0; i < statement->n_table_elts; i++) {
		const PgQuery__Node *element = statement->table_elts[i];

		if (NODE_IS(element, COLUMN_DEF))
			TRY(add_column_constraints(ddl, table, element->column_def, foreign_keys));
		else if (is_foreign_key(element->constraint) == foreign_keys)
			TRY(add_constraint(ddl, table, element->constraint, NULL));
	}
	return NULL;
}

struct error *create_table(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__CreateStmt *statement = node->create_stmt;
	struct change *table = NULL;
	bool exists;

	if (statement->partspec || statement->partbound)
		return error_unsupported("partitioning");
	if (statement->n_inh_relations > 0 || statement->of_typename)
		return error_unsupported(statement->of_typename ? "CREATE TABLE OF" : "INHERITS");
	TRY(ddl_check_new_name(ddl, statement->relation, statement->if_not_exists, &exists));
	TRY(check_storage(statement->tablespacename, statement->access_method,
			  statement->oncommit));
	if (exists)
		return NULL;
	TRY(start_table(ddl, statement->relation->relname, statement->options, statement->n_options,
			&table));

	/* A constraint may name a column that is defined after it. */
	for (size_t i = 0; i < statement->n_table_elts; i++) {
		const PgQuery__Node *element = statement->table_elts[i];

		if (NODE_IS(element, COLUMN_DEF))
			TRY(define_column(ddl, table, element->column_def));
		else if (!NODE_IS(element, CONSTRAINT))
			return error_unsupported("CREATE TABLE ... LIKE");
	}
	TRY(add_constraints(ddl, table, statement, false));
	return add_constraints(ddl, table, statement, true);
}

static struct error *copy_rows(struct run *run, struct filler *filler)
{
	const struct value *row;

	for (;; filler->ddl->row_count++) {
		TRY(run_next(run, &row));
		if (!row)
			return NULL;
		TRY(filler_add(filler, row));
	}
}

static struct error *create_from_plan(struct ddl *ddl, const PgQuery__IntoClause *into,
				      const struct compiled *compiled)
{
	const struct plan *plan = compiled->plan;
	struct filler filler = {.ddl = ddl};
	struct change *table = NULL;
	struct arena arena = {0};
	struct run run = {0};

	if (plan->command != PLAN_SELECT)
		return error_unsupported("CREATE TABLE AS with a statement other than a query");
	TRY(start_table(ddl, into->rel->relname, into->options, into->n_options, &table));
	TRY(append_query_columns(ddl, table->definition, plan, into->col_names, into->n_col_names));
	if (into->skip_data)
		return NULL;
	TRY(ddl_draft(ddl, table, &filler.table));

	struct error *error = run_open(
		&run, ddl->session, &(struct run_request){.compiled = compiled, .arena = &arena});
	if (!error)
		error = copy_rows(&run, &filler);
	run_close(&run);
	arena_destroy(&arena);
	table->definition->table->row_estimate = ddl->row_count;
	return filler_end(&filler, error);
}

static struct error *create_from_query(struct ddl *ddl, const PgQuery__IntoClause *into,
				       const PgQuery__Node *query, bool if_not_exists)
{
	struct compiled *compiled = NULL;
	bool exists;

	TRY(ddl_check_new_name(ddl, into->rel, if_not_exists, &exists));
	TRY(check_storage(into->table_space_name, into->access_method, into->on_commit));
	if (exists)
		return NULL;
	TRY(compile_and_lock(ddl->session, plan_inner_query, query, &compiled));
	struct error *error = create_from_plan(ddl, into, compiled);
	compiled_release(compiled);
	return error;
}

struct error *create_table_as(struct ddl *ddl, const PgQuery__Node *node)
{
	if (NODE_IS(node, CREATE_TABLE_AS_STMT)) {
		const PgQuery__CreateTableAsStmt *statement = node->create_table_as_stmt;

		return create_from_query(ddl, statement->into, statement->query,
					 statement->if_not_exists);
	}

	PgQuery__SelectStmt select = *node->select_stmt;
	PgQuery__Node query = *node;

	select.into_clause = NULL;
	query.select_stmt = &select;
	return create_from_query(ddl, node->select_stmt->into_clause, &query, false);
}

/* Truncating */

static struct error *restart_sequences(struct ddl *ddl, const Stored__Object *table)
{
	for (size_t i = 0; i < table->n_columns; i++) {
		struct change *sequence = NULL;

		if (table->columns[i]->sequence)
			TRY(ddl_open_id(ddl, table->columns[i]->sequence, &sequence));
		if (sequence)
			TRY(counter_restart(ddl->dictionary, ddl->transaction,
					    sequence->definition->sequence,
					    sequence->definition->sequence->start, &ddl->arena));
	}
	return NULL;
}

struct error *truncate_tables(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__TruncateStmt *statement = node->truncate_stmt;
	struct change *table;

	for (size_t i = 0; i < statement->n_relations; i++)
		TRY(ddl_open(ddl,
			     &(struct target){name_of_range(statement->relations[i]->range_var),
					      OBJECT_TABLE, .privilege = PRIVILEGE_TRUNCATE},
			     &table));
	TRY(open_referring_tables(ddl,
				  statement->behavior == PG_QUERY__DROP_BEHAVIOR__DROP_CASCADE));

	/* The changes of sequences go to the front of the list, and so are not visited. */
	for (table = ddl->changes; table; table = table->next) {
		TRY(ddl_new_segment(ddl, &table->definition->table->segment));
		table->definition->table->row_estimate = 0;
		TRY(rebuild_indexes(ddl, table));
		if (statement->restart_seqs)
			TRY(restart_sequences(ddl, table->definition));
	}
	return NULL;
}
