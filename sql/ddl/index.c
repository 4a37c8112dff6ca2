/* CREATE INDEX, and the building of every index. */
#include "sql/ddl/statements.h"
#include "sql/dictionary/violation.h"
#include "sql/executor/index_key.h"

struct error *append_index_column(struct ddl *ddl, const Stored__Object *table,
				  Stored__Index *index, const char *name)
{
	Stored__IndexColumn *column =
		NEW_STORED(ddl, Stored__IndexColumn, STORED__INDEX_COLUMN__INIT);

	if (index->n_columns == INDEX_MAX_COLUMNS)
		return error_new("54011", "cannot use more than %d columns in an index",
				 INDEX_MAX_COLUMNS);
	TRY(definition_find_column(table, name, &column->column));
	APPEND(ddl, index, columns, column);
	return NULL;
}

static struct error *error_duplicate(struct ddl *ddl, const struct index *index, struct slice row)
{
	const struct relation *table = index->table;
	struct value *values = ARENA_ARRAY(&ddl->arena, struct value, table->column_count);

	TRY(row_decode(&table->layout, row, table->column_count, values));
	return error_detail(
		error_of_constraint(
			table, index->name,
			error_new("23505", "could not create unique index \"%s\"", index->name)),
		"Key %s is duplicated.", index_key_describe(index, values, &ddl->session->context));
}

/* Builds the indexes from `first` on, whose segments are new. */
static struct error *build(struct ddl *ddl, const struct change *change, size_t first)
{
	struct snapshot snapshot = snapshot_take(ddl->transaction);
	const struct relation *table;

	TRY(ddl_draft(ddl, change, &table));
	for (size_t i = first; i < table->index_count; i++) {
		struct row duplicate = {0};

		TRY(btree_build(table->indexes[i].btree, &snapshot, &ddl->arena, &duplicate));
		if (duplicate.data.data)
			return error_duplicate(ddl, &table->indexes[i], duplicate.data);
	}
	return NULL;
}

struct error *rebuild_indexes(struct ddl *ddl, struct change *table)
{
	Stored__Table *stored = table->definition->table;

	for (size_t i = 0; i < stored->n_indexes; i++)
		TRY(ddl_new_segment(ddl, &stored->indexes[i]->segment));
	return build(ddl, table, 0);
}

static char *choose_index_name(struct ddl *ddl, const Stored__Object *table,
			       const Stored__Index *index)
{
	const char *columns = NULL;

	if (index->primary)
		return ddl_choose_name(ddl, table, NULL, "pkey");
	for (size_t i = 0; i < index->n_columns; i++) {
		const char *name = table->columns[index->columns[i]->column]->name;

		columns = columns ? arena_printf(&ddl->arena, "%s_%s", columns, name) : name;
	}
	return ddl_choose_name(ddl, table, columns, index->constraint ? "key" : "idx");
}

struct error *add_index(struct ddl *ddl, struct change *table, Stored__Index *index)
{
	Stored__Table *stored = table->definition->table;

	if (!*index->name)
		index->name = choose_index_name(ddl, table->definition, index);
	else if (ddl_name_is_taken(ddl, index->name))
		return error_name_taken(index->name);
	TRY(ddl_new_segment(ddl, &index->segment));
	index->id = index->segment->object;
	APPEND(ddl, stored, indexes, index);
	return build(ddl, table, stored->n_indexes - 1);
}

/* These order text by its bytes, as every index here does. */
static bool has_plain_order(const PgQuery__IndexElem *element, type_oid type)
{
	if (element->n_collation > 0 || element->n_opclass == 0)
		return element->n_collation == 0;

	const char *name = node_string(element->opclass[element->n_opclass - 1]);

	if (type == TYPE_BPCHAR)
		return strcmp(name, "bpchar_pattern_ops") == 0;
	return (type == TYPE_TEXT || type == TYPE_VARCHAR) &&
	       (strcmp(name, "text_pattern_ops") == 0 || strcmp(name, "varchar_pattern_ops") == 0);
}

static struct error *append_element(struct ddl *ddl, const Stored__Object *table,
				    Stored__Index *index, const PgQuery__IndexElem *element)
{
	if (element->expr)
		return error_unsupported("an index on an expression");
	TRY(append_index_column(ddl, table, index, element->name));

	Stored__IndexColumn *column = index->columns[index->n_columns - 1];
	if (!has_plain_order(element, table->columns[column->column]->type))
		return error_unsupported("a collation or this operator class in an index");
	column->descending = element->ordering == PG_QUERY__SORT_BY_DIR__SORTBY_DESC;
	column->nulls_first =
		element->nulls_ordering == PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_FIRST ||
		(column->descending &&
		 element->nulls_ordering != PG_QUERY__SORT_BY_NULLS__SORTBY_NULLS_LAST);
	return NULL;
}

static struct error *check_supported(const PgQuery__IndexStmt *statement)
{
	if (strcmp(statement->access_method, "btree") != 0)
		return error_unsupported("an index method other than btree");
	if (statement->concurrent)
		return error_unsupported("CREATE INDEX CONCURRENTLY");
	if (statement->where_clause)
		return error_unsupported("a partial index");
	if (statement->n_index_including_params > 0 || statement->nulls_not_distinct ||
	    statement->n_options > 0 || *statement->table_space)
		return error_unsupported(
			"an index with INCLUDE, NULLS NOT DISTINCT, WITH or TABLESPACE");
	return NULL;
}

struct error *create_index(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__IndexStmt *statement = node->index_stmt;
	Stored__Index *index = NEW_STORED(ddl, Stored__Index, STORED__INDEX__INIT);
	struct change *table;

	TRY(check_supported(statement));
	TRY(ddl_open_table(ddl, statement->relation, &table));
	if (statement->if_not_exists && ddl_name_is_taken(ddl, statement->idxname)) {
		session_notice(ddl->session,
			       error_new("42P07", "relation \"%s\" already exists, skipping",
					 statement->idxname));
		ddl_forget(ddl, table);
		return NULL;
	}
	index->name = statement->idxname;
	index->unique = statement->unique;
	for (size_t i = 0; i < statement->n_index_params; i++)
		TRY(append_element(ddl, table->definition, index,
				   statement->index_params[i]->index_elem));
	ddl->spares_queries = true;
	return add_index(ddl, table, index);
}
