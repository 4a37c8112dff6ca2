/* COPY: its columns, options and plan. */
#include "sql/commands/copy.h"

static struct error *choose_columns(const struct relation *table,
				    const PgQuery__CopyStmt *statement, uint16_t *positions,
				    size_t *count)
{
	bool chosen[RELATION_MAX_COLUMNS] = {0};

	*count = 0;
	for (size_t i = 0; statement->n_attlist == 0 && i < table->column_count; i++) {
		if (!table->columns[i].dropped)
			positions[(*count)++] = (uint16_t)i;
	}
	for (size_t i = 0; i < statement->n_attlist; i++) {
		const char *name = node_string(statement->attlist[i]);
		int position = relation_find_column(table, name);

		if (position < 0)
			return error_new("42703", "column \"%s\" of relation \"%s\" does not exist",
					 name, table->name);
		if (chosen[position])
			return error_new("42701", "column \"%s\" specified more than once", name);
		chosen[position] = true;
		positions[(*count)++] = (uint16_t)position;
	}
	return NULL;
}

static struct error *plan_copy_from(const struct plan_request *request, const void *argument,
				    const struct plan **plan)
{
	struct copy *copy = (struct copy *)argument;
	struct qualified_name name = name_of_range(copy->statement->relation);
	const struct relation *table;
	size_t count;

	TRY(resolver_find(request->resolver, name.schema, name.name, RELATION_WRITE, &table));
	uint16_t *positions = ARENA_ARRAY(request->arena, uint16_t, table->column_count);
	TRY(choose_columns(table, copy->statement, positions, &count));

	struct sql_column *columns = ARENA_ARRAY(request->arena, struct sql_column, count);
	for (size_t i = 0; i < count; i++) {
		const struct column *column = &table->columns[positions[i]];

		columns[i] = (struct sql_column){.name = column->name,
						 .type = column->type,
						 .type_modifier = column->modifier};
	}
	request->resolver->dependencies[0].privileges = PRIVILEGE_INSERT;
	copy->columns = columns;
	copy->options.column_count = count;
	return plan_load(request, table, positions, count, plan);
}

/* COPY table TO is COPY (SELECT columns FROM table) TO. */
static struct error *plan_table_scan(const struct plan_request *request,
				     const PgQuery__CopyStmt *statement, const struct plan **plan)
{
	struct parsed_text parsed;

	TRY(parse_sql(request->arena, slice_of_text("select * from t"), &parsed));
	PgQuery__SelectStmt *select = parsed.statements[0].node->select_stmt;
	select->from_clause[0]->range_var = statement->relation;
	if (statement->n_attlist == 0)
		return plan_inner_query(request, parsed.statements[0].node, plan);

	const PgQuery__Node *model = select->target_list[0];
	select->n_target_list = statement->n_attlist;
	select->target_list = ARENA_ARRAY(request->arena, PgQuery__Node *, statement->n_attlist);
	for (size_t i = 0; i < statement->n_attlist; i++) {
		select->target_list[i] = arena_memdup(request->arena, model, sizeof(*model));
		PgQuery__ResTarget *target =
			arena_memdup(request->arena, model->res_target, sizeof(*target));

		target->val = column_reference(request->arena, node_string(statement->attlist[i]));
		select->target_list[i]->res_target = target;
	}
	return plan_inner_query(request, parsed.statements[0].node, plan);
}

static struct error *plan_copy_to(const struct plan_request *request, const void *argument,
				  const struct plan **plan)
{
	struct copy *copy = (struct copy *)argument;

	if (copy->statement->query)
		TRY(plan_inner_query(request, copy->statement->query, plan));
	else
		TRY(plan_table_scan(request, copy->statement, plan));
	if (!(*plan)->returns_rows)
		return error_new("0A000", "COPY query must have a RETURNING clause");
	copy->columns = (*plan)->columns;
	copy->options.column_count = (*plan)->column_count;
	return NULL;
}

/* For an option that lists columns, or has * for all. */
static struct error *flag_columns(struct copy *copy, const PgQuery__DefElem *option,
				  const bool **result)
{
	size_t count = copy->options.column_count;
	bool *flags = ARENA_ARRAY(&copy->portal->arena, bool, count);

	*result = flags;
	if (option->arg && NODE_IS(option->arg, A_STAR)) {
		memset(flags, true, count);
		return NULL;
	}
	if (!option->arg || !NODE_IS(option->arg, LIST))
		return error_new("22023",
				 "argument to option \"%s\" must be a list of column names",
				 option->defname);
	for (size_t i = 0; i < option->arg->list->n_items; i++) {
		const char *name = node_string(option->arg->list->items[i]);
		size_t position = 0;

		while (position < count && strcmp(copy->columns[position].name, name) != 0)
			position++;
		if (position == count)
			return error_new("42P10", "%s column \"%s\" not referenced by COPY",
					 option->defname, name);
		flags[position] = true;
	}
	return NULL;
}

static struct error *read_option(struct copy *copy, const PgQuery__DefElem *option)
{
	struct arena *arena = &copy->portal->arena;
	const char *name = option->defname, *text = constant_text(arena, option->arg);
	bool ignored;

	/* Rows here never need freezing. */
	if (strcmp(name, "freeze") == 0)
		return option_boolean(arena, option, &ignored);
	if (strcmp(name, "force_quote") == 0)
		return flag_columns(copy, option, &copy->options.force_quote);
	if (strcmp(name, "force_not_null") == 0)
		return flag_columns(copy, option, &copy->options.force_not_null);
	if (strcmp(name, "force_null") == 0)
		return flag_columns(copy, option, &copy->options.force_null);
	if (strcmp(name, "format") == 0 && text && strcmp(text, "binary") == 0) {
		copy->is_binary = true;
		return NULL;
	}
	return copy_options_set(&copy->options, name, text);
}

static struct error *read_options(struct copy *copy)
{
	const PgQuery__CopyStmt *statement = copy->statement;
	struct copy_options *options = &copy->options;
	const char **names = ARENA_ARRAY(&copy->portal->arena, const char *, options->column_count);

	for (size_t i = 0; i < options->column_count; i++)
		names[i] = copy->columns[i].name;
	options->column_names = names;
	options->encoding = copy->session->settings.client_encoding;
	options->table_name = statement->relation ? statement->relation->relname : NULL;
	for (size_t i = 0; i < statement->n_options; i++) {
		const PgQuery__DefElem *option = statement->options[i]->def_elem;

		for (size_t earlier = 0; earlier < i; earlier++) {
			if (strcmp(statement->options[earlier]->def_elem->defname,
				   option->defname) == 0)
				return error_new("42601", "conflicting or redundant options");
		}
		TRY(read_option(copy, option));
	}
	if (copy->is_binary && copy->session->settings.client_encoding)
		return error_unsupported("binary COPY in this client_encoding");
	if (copy->is_binary && (options->delimiter || options->null_string || options->quote ||
				options->escape || options->header || options->force_quote ||
				options->force_not_null || options->force_null))
		return error_new("42601",
				 "the options of text and CSV do not apply in BINARY mode");
	return NULL;
}

static struct error *transfer(struct copy *copy)
{
	bool is_from = copy->statement->is_from;

	TRY(compile_and_lock(copy->session, is_from ? plan_copy_from : plan_copy_to, copy,
			     &copy->compiled));
	TRY(read_options(copy));
	TRY(run_open(
		&copy->run, copy->session,
		&(struct run_request){.compiled = copy->compiled, .arena = &copy->portal->arena}));
	return is_from ? copy_from_client(copy) : copy_to_client(copy);
}

struct error *run_copy(struct sql_session *session, struct portal *portal,
		       const PgQuery__Node *node)
{
	struct copy copy = {.session = session, .portal = portal, .statement = node->copy_stmt};

	if (copy.statement->is_program || *copy.statement->filename)
		return error_hint(error_unsupported("COPY with a file or a program on the server"),
				  "Use STDIN or STDOUT, or psql's \\copy.");
	if (copy.statement->where_clause)
		return error_unsupported("COPY ... WHERE");
	if (copy.statement->is_from)
		TRY(session_check_writable(session, "COPY FROM"));
	portal->is_counted = true;

	struct error *error = transfer(&copy);
	run_close(&copy.run);
	compiled_release(copy.compiled);
	return error;
}
