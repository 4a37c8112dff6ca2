/*
 * CREATE VIEW. A view is stored as text and bound again at each use, so DDL that would change what
 * the text means is refused.
 */
#include "sql/ddl/statements.h"
#include "storage/engine.h"

struct error *append_query_columns(struct ddl *ddl, Stored__Object *definition,
				   const struct plan *plan, PgQuery__Node *const *names,
				   size_t name_count)
{
	if (name_count > plan->column_count)
		return error_new("42601", "too many column names were specified");
	for (size_t i = 0; i < plan->column_count; i++) {
		const struct sql_column *column = &plan->columns[i];

		TRY(append_column(ddl, definition,
				  i < name_count ? node_string(names[i]) : column->name,
				  column->type, column->type_modifier));
	}
	return NULL;
}

struct use_search {
	struct ddl *ddl;
	const struct resolver *resolver;
	Stored__Object *definition;
};

/* The resolver also has what nested views read, and the text also names its WITH queries. */
static void note_use(void *message, void *context)
{
	const PgQuery__RangeVar *name = message;
	const struct use_search *search = context;

	for (size_t i = 0; i < search->resolver->count; i++) {
		const struct object *object = search->resolver->dependencies[i].object;

		if (object->definition && strcmp(object->relation.name, name->relname) == 0 &&
		    !definition_uses(search->definition, object->relation.id))
			APPEND(search->ddl, search->definition->view, uses, object->relation.id);
	}
}

static struct error *check_replacement(const struct relation *old, const Stored__Object *definition)
{
	if (definition->n_columns < old->column_count)
		return error_new("42P16", "cannot drop columns from view");
	for (size_t i = 0; i < old->column_count; i++) {
		const Stored__Column *column = definition->columns[i];

		if (strcmp(column->name, old->columns[i].name) != 0 ||
		    column->type != old->columns[i].type ||
		    column->modifier != old->columns[i].modifier)
			return error_new("42P16",
					 "cannot change the name or type of view column \"%s\"",
					 old->columns[i].name);
	}
	return NULL;
}

static struct error *define_view(struct ddl *ddl, struct change *view,
				 const PgQuery__ViewStmt *statement,
				 const struct plan_request *request)
{
	Stored__Object *definition = view->definition;
	const struct plan *plan;
	const char *text;

	TRY(plan_inner_query(request, statement->query, &plan));
	TRY(require_noted_privileges(ddl->session, request->resolver));
	if (plan->writes)
		return error_unsupported("a view that changes or locks rows");
	for (size_t i = 0; i < request->resolver->count; i++) {
		struct object *object = request->resolver->dependencies[i].object;

		if (object->relation.id == view->id)
			return error_new("42P17", "view \"%s\" would read itself",
					 definition->name);
		ddl_rely_on(ddl, object);
	}
	TRY(deparse_statement(&ddl->arena, statement->query, &text));
	definition->view = NEW_STORED(ddl, Stored__View, STORED__VIEW__INIT);
	definition->view->text = (char *)text;
	tree_visit(statement->query, &pg_query__range_var__descriptor, note_use,
		   &(struct use_search){ddl, request->resolver, definition});
	definition->n_columns = 0;
	TRY(append_query_columns(ddl, definition, plan, statement->aliases, statement->n_aliases));
	return view->old ? check_replacement(&view->old->relation, definition) : NULL;
}

struct error *create_view(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__ViewStmt *statement = node->view_stmt;
	struct change *view;
	bool exists;

	if (statement->n_options > 0 ||
	    statement->with_check_option > PG_QUERY__VIEW_CHECK_OPTION__NO_CHECK_OPTION)
		return error_unsupported("a view with options");
	if (statement->replace && ddl_name_is_taken(ddl, statement->view->relname)) {
		TRY(ddl_open(ddl, &(struct target){name_of_range(statement->view), OBJECT_VIEW},
			     &view));
	} else {
		object_number id;

		TRY(ddl_check_new_name(ddl, statement->view, false, &exists));
		TRY(engine_new_object(ddl->dictionary->engine, &id));
		view = ddl_create(ddl, id, statement->view->relname);
	}

	struct plan_request request;
	struct compiled *compiled = ddl_planning(ddl, &request);
	struct error *error = define_view(ddl, view, statement, &request);
	compiled_release(compiled);
	TRY(error);
	return view->old ? check_dependent_views(ddl, view, "0A000", false) : NULL;
}

/* Dependent views */

static bool same_columns(const struct plan *before, const struct plan *after, size_t count)
{
	if (before->column_count < count || after->column_count < count)
		return false;
	for (size_t i = 0; i < count; i++) {
		const struct sql_column *a = &before->columns[i], *b = &after->columns[i];

		if (strcmp(a->name, b->name) != 0 || a->type != b->type ||
		    a->type_modifier != b->type_modifier || a->table_id != b->table_id ||
		    a->column_number != b->column_number)
			return false;
	}
	return true;
}

/* Binds the view's text without and with the change, and compares what comes out. */
static bool view_survives(struct ddl *ddl, const struct relation *view, struct object *draft)
{
	struct plan_request request;
	struct compiled *compiled = ddl_planning(ddl, &request);
	const struct plan *before = NULL, *after = NULL;
	struct parsed_text parsed;

	struct error *error = parse_sql(request.arena, slice_of_text(view->view_text), &parsed);
	if (!error && parsed.count == 1)
		error = plan_inner_query(&request, parsed.statements[0].node, &before);
	request.resolver->draft = draft;
	if (!error && before)
		error = plan_inner_query(&request, parsed.statements[0].node, &after);

	bool survives = !error && after && same_columns(before, after, view->column_count);
	error_free(error);
	compiled_release(compiled);
	return survives;
}

static const struct relation *find_broken_view(struct ddl *ddl, struct object *draft)
{
	FOR_EACH_STORED_OBJECT(object, ddl->session->edition) {
		if (definition_uses(object->definition, draft->relation.id) &&
		    !ddl_find_change(ddl, object->relation.id) &&
		    !view_survives(ddl, &object->relation, draft))
			return &object->relation;
	}
	return NULL;
}

struct error *check_dependent_views(struct ddl *ddl, struct change *change, const char *sqlstate,
				    bool cascades)
{
	const struct relation *draft, *view;
	struct change *dropped;

	TRY(ddl_draft(ddl, change, &draft));
	while ((view = find_broken_view(ddl, object_of(draft)))) {
		if (!cascades)
			return error_hint(
				error_new(sqlstate,
					  "cannot change %s %s in this way because view %s "
					  "depends on it",
					  relation_kind_name(draft->kind),
					  change->old->relation.name, view->name),
				"Drop the view first, and create it again afterwards.");
		session_notice(ddl->session,
			       error_new("00000", "drop cascades to view %s", view->name));
		TRY(ddl_open_id(ddl, view->id, &dropped));
		if (dropped)
			TRY(drop_object(ddl, dropped));
	}
	return drop_dependents(ddl, cascades);
}
