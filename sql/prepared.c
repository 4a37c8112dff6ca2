#include "sql/prepared.h"

#include "common/memory.h"
#include "common/statistics.h"
#include "sql/cache/library_cache.h"
#include "sql/commands/commands.h"

#define MAX_PREPARED_STATEMENTS 100000

struct error *check_not_failed(const struct sql_session *session, const PgQuery__Node *utility)
{
	if (LIKELY(session->transaction.status != SQL_FAILED_TRANSACTION))
		return NULL;
	if (utility && NODE_IS(utility, TRANSACTION_STMT)) {
		switch (utility->transaction_stmt->kind) {
		case PG_QUERY__TRANSACTION_STMT_KIND__TRANS_STMT_COMMIT:
		case PG_QUERY__TRANSACTION_STMT_KIND__TRANS_STMT_PREPARE:
		case PG_QUERY__TRANSACTION_STMT_KIND__TRANS_STMT_ROLLBACK:
		case PG_QUERY__TRANSACTION_STMT_KIND__TRANS_STMT_ROLLBACK_TO:
			return NULL;
		default:
			break;
		}
	}
	return error_new("25P02", "current transaction is aborted, commands ignored until end of "
				  "transaction block");
}

/* Compiling */

struct plan_request session_plan_request(struct sql_session *session, struct compiled *compiled)
{
	compiled->resolver.edition = session->edition;
	return (struct plan_request){
		.arena = &compiled->arena,
		.resolver = &compiled->resolver,
		.functions = &session->sql->functions,
		.context = &session->context,
	};
}

static const struct shape *shape_in(const struct prepared *prepared)
{
	return prepared->is_shaped ? &prepared->shape : NULL;
}

bool prepared_is_secret(const struct prepared *prepared)
{
	const PgQuery__Node *utility = prepared->compiled->utility;

	return utility && (NODE_IS(utility, CREATE_ROLE_STMT) || NODE_IS(utility, ALTER_ROLE_STMT));
}

/* SELECT INTO makes a table, and so is DDL. */
static bool is_query(const PgQuery__Node *node)
{
	return statement_is_plannable(node) &&
	       !(NODE_IS(node, SELECT_STMT) && node->select_stmt->into_clause);
}

static struct error *plan_in_edition(struct sql_session *session, const struct prepared *prepared,
				     const PgQuery__Node *query, struct compiled *compiled)
{
	struct plan_request request = session_plan_request(session, compiled);
	request.text = prepared->text;
	request.allows_parameters = prepared->allows_parameters;
	request.parameter_types = prepared->types;
	request.parameter_count = prepared->type_count;
	request.shape = shape_in(prepared);
	return plan_inner_query(&request, query, &compiled->plan);
}

static struct error *plan(struct sql_session *session, const struct prepared *prepared,
			  const PgQuery__Node *query, struct compiled *compiled)
{
	if (dictionary_is_out_of_reach(session->sql->dictionary, session->edition)) {
		struct error *error = plan_in_edition(session, prepared, query, compiled);

		if (!error && session_skips_refresh(session, &compiled->resolver))
			return NULL;
		error_free(error);
		resolver_clear(&compiled->resolver);
	}
	TRY(session_refresh(session));
	return plan_in_edition(session, prepared, query, compiled);
}

static void keep_parts(struct prepared *prepared, const struct parsed_text *parsed)
{
	prepared->part_count = parsed->count;
	prepared->parts = ARENA_ARRAY(&prepared->arena, struct slice, parsed->count);
	for (size_t i = 0; i < parsed->count; i++)
		prepared->parts[i] = slice_of(prepared->text.data + parsed->statements[i].offset,
					      parsed->statements[i].size);
}

/* A utility statement takes over the arena of its tree. */
static struct error *compile(struct sql_session *session, struct prepared *prepared,
			     struct arena *trees, struct compiled *compiled)
{
	struct parsed_text parsed;

	TRY(parse_sql(trees, translate_alter_system(trees, prepared->text), &parsed));
	if (parsed.count > 1)
		keep_parts(prepared, &parsed);
	if (parsed.count != 1)
		return NULL;

	const PgQuery__Node *node = parsed.statements[0].node;
	stat_add(STAT_HARD_PARSES, 1);
	TRY(check_not_failed(session, node));
	if (is_query(node))
		return plan(session, prepared, node, compiled);
	compiled->utility = node;
	compiled->arena = *trees;
	*trees = (struct arena){0};
	if (NODE_IS(node, DECLARE_CURSOR_STMT))
		return plan(session, prepared, node->declare_cursor_stmt->query, compiled);
	return NULL;
}

/* Other utility statements are rare, or may hold a secret. */
static bool is_worth_sharing(const struct compiled *compiled)
{
	if (compiled->utility)
		return NODE_IS(compiled->utility, TRANSACTION_STMT) &&
		       !*compiled->utility->transaction_stmt->gid;
	return compiled->plan != NULL;
}

static struct error *hard_parse(struct sql_session *session, struct prepared *prepared,
				const struct statement_key *key, struct compiled **result)
{
	struct compiled *compiled = compiled_create();
	struct arena trees = {0};
	struct error *error = compile(session, prepared, &trees, compiled);

	arena_destroy(&trees);
	if (error) {
		compiled_release(compiled);
		return error;
	}
	if (is_worth_sharing(compiled))
		compiled = library_cache_share(session->sql->library, key, shape_in(prepared),
					       compiled);
	*result = compiled;
	return NULL;
}

static struct error *check_current(struct sql_session *session, const struct compiled *compiled,
				   bool *is_current)
{
	if (compiled->plan)
		TRY(session_refresh_for(session, &compiled->resolver));
	*is_current = resolver_is_current(&compiled->resolver);
	return NULL;
}

static struct error *find_or_compile(struct sql_session *session, struct prepared *prepared,
				     struct compiled **result)
{
	struct statement_key key = {
		.text = prepared->is_shaped ? prepared->shape.key : prepared->text,
		.is_shape = prepared->is_shaped,
		.allows_parameters = prepared->allows_parameters,
		.types = prepared->types,
		.type_count = prepared->type_count,
	};

	key.hash = prepared->sql_id = hash_bytes(key.text.data, key.text.size);
	struct compiled *found =
		library_cache_find(session->sql->library, &key, shape_in(prepared));
	if (found) {
		bool is_current = false;
		struct error *error = check_not_failed(session, found->utility);

		if (!error)
			error = check_current(session, found, &is_current);
		if (is_current) {
			*result = found;
			return NULL;
		}
		compiled_release(found);
		TRY(error);
	}
	return hard_parse(session, prepared, &key, result);
}

struct error *prepared_create(struct sql_session *session, const struct prepared_request *request,
			      struct prepared **created)
{
	struct prepared *prepared =
		session->spare_statement ? session->spare_statement : NEW(struct prepared);
	struct arena *arena = &prepared->arena;

	session->spare_statement = NULL;
	prepared->references = 1;
	prepared->text =
		slice_of(arena_strndup(arena, (const char *)request->text.data, request->text.size),
			 request->text.size);
	prepared->type_count = request->type_count;
	if (request->type_count > 0)
		prepared->types =
			arena_memdup(arena, request->types, request->type_count * sizeof(type_oid));
	prepared->allows_parameters = prepared->is_described = !request->is_simple;
	prepared->is_shaped = session->settings.shares_cursors &&
			      shape_of(arena, prepared->text, &prepared->shape);

	stat_add(STAT_PARSES, 1);
	struct error *error = find_or_compile(session, prepared, &prepared->compiled);
	if (!error && prepared->part_count > 0 && !request->is_simple)
		error = error_new("42601",
				  "cannot insert multiple commands into a prepared statement");
	if (error) {
		prepared_release(session, prepared);
		return error;
	}
	atomic_fetch_add_explicit(&prepared->compiled->parse_calls, 1, memory_order_relaxed);
	*created = prepared;
	return NULL;
}

void prepared_release(struct sql_session *session, struct prepared *prepared)
{
	if (!prepared || --prepared->references > 0)
		return;
	compiled_release(prepared->compiled);
	if (session->spare_statement) {
		arena_destroy(&prepared->arena);
		free(prepared);
		return;
	}
	arena_reset(&prepared->arena);
	*prepared = (struct prepared){.arena = prepared->arena};
	session->spare_statement = prepared;
}

size_t prepared_parameters(const struct prepared *prepared, const type_oid **types)
{
	const struct plan *plan = prepared->compiled->plan;

	*types = plan ? plan->parameter_types : prepared->types;
	return plan ? plan->parameter_count : prepared->type_count;
}

/* Revalidating */

static bool same_parameters(const struct plan *a, const struct plan *b)
{
	return slice_equal(slice_of(a->parameter_types, a->parameter_count * sizeof(type_oid)),
			   slice_of(b->parameter_types, b->parameter_count * sizeof(type_oid)));
}

static bool same_result(const struct plan *a, const struct plan *b)
{
	if (a->column_count != b->column_count)
		return false;
	for (size_t i = 0; i < a->column_count; i++) {
		if (a->columns[i].type != b->columns[i].type ||
		    strcmp(a->columns[i].name, b->columns[i].name) != 0)
			return false;
	}
	return true;
}

static struct error *recompile(struct sql_session *session, struct prepared *prepared)
{
	const struct plan *old = prepared->compiled->plan;
	struct compiled *compiled = NULL;

	TRY(find_or_compile(session, prepared, &compiled));
	if (!same_parameters(old, compiled->plan)) {
		/* The client encodes its values for the types that it was told. */
		compiled_release(compiled);
		prepared->type_count = old->parameter_count;
		prepared->types = arena_memdup(&prepared->arena, old->parameter_types,
					       old->parameter_count * sizeof(type_oid));
		TRY(find_or_compile(session, prepared, &compiled));
	}
	if (prepared->is_described && !same_result(old, compiled->plan)) {
		compiled_release(compiled);
		return error_new("0A000", "cached plan must not change result type");
	}
	compiled_release(prepared->compiled);
	prepared->compiled = compiled;
	return NULL;
}

struct error *prepared_revalidate(struct sql_session *session, struct prepared *prepared)
{
	bool is_current;

	TRY(check_not_failed(session, prepared->compiled->utility));
	TRY(check_current(session, prepared->compiled, &is_current));
	return is_current ? NULL : recompile(session, prepared);
}

/* Names */

static struct prepared *find_named(struct sql_session *session, const char *name)
{
	if (!*name)
		return session->unnamed;
	HASH_FOR_EACH_MATCH(prepared, &session->statements, hash_text(name), struct prepared,
			    link) {
		if (strcmp(prepared->name, name) == 0)
			return prepared;
	}
	return NULL;
}

struct error *prepared_create_named(struct sql_session *session, const char *name,
				    const struct prepared_request *request)
{
	struct prepared *prepared = NULL;

	if (!*name) {
		prepared_forget(session, name);
		return prepared_create(session, request, &session->unnamed);
	}
	if (session->statements.count >= MAX_PREPARED_STATEMENTS)
		return error_new("54000", "a session can have at most %d prepared statements",
				 MAX_PREPARED_STATEMENTS);
	if (find_named(session, name))
		return error_new("42P05", "prepared statement \"%s\" already exists", name);
	TRY(prepared_create(session, request, &prepared));
	prepared->name = arena_strdup(&prepared->arena, name);
	struct error *error = memory_check_lasting();

	if (error) {
		prepared_release(session, prepared);
		return error;
	}
	hash_table_insert(&session->statements, &prepared->link, hash_text(name));
	return NULL;
}

struct error *prepared_find(struct sql_session *session, const char *name,
			    struct prepared **prepared)
{
	*prepared = find_named(session, name);
	if (*prepared)
		return NULL;
	if (!*name)
		return error_new("26000", "unnamed prepared statement does not exist");
	return error_new("26000", "prepared statement \"%s\" does not exist", name);
}

void prepared_forget(struct sql_session *session, const char *name)
{
	struct prepared *prepared = find_named(session, name);

	if (!*name)
		session->unnamed = NULL;
	else if (prepared)
		hash_table_remove(&session->statements, &prepared->link);
	prepared_release(session, prepared);
}

void prepared_forget_named(struct sql_session *session)
{
	HASH_FOR_EACH(prepared, &session->statements, struct prepared, link) {
		hash_table_remove(&session->statements, &prepared->link);
		prepared_release(session, prepared);
	}
}

void prepared_destroy_all(struct sql_session *session)
{
	prepared_forget(session, "");
	prepared_forget_named(session);
	hash_table_destroy(&session->statements);
	if (session->spare_statement)
		arena_destroy(&session->spare_statement->arena);
	free(session->spare_statement);
}

/* Plans for utility statements */

struct error *plan_inner_query(const struct plan_request *request, const void *query,
			       const struct plan **plan)
{
	if (!is_query(query))
		return error_unsupported("this kind of statement in place of a query");
	TRY(plan_statement(request, query, plan));
	note_privileges(request->resolver, query);
	return NULL;
}

static struct error *try_compile_and_lock(struct sql_session *session, plan_maker *make,
					  const void *argument, struct compiled *compiled)
{
	TRY(session_refresh(session));
	struct plan_request request = session_plan_request(session, compiled);
	TRY(make(&request, argument, &compiled->plan));
	TRY(require_noted_privileges(session, &compiled->resolver));
	TRY(lock_dependencies(session, &compiled->resolver));
	return session_refresh(session);
}

struct error *compile_and_lock(struct sql_session *session, plan_maker *make, const void *argument,
			       struct compiled **result)
{
	for (;;) {
		struct compiled *compiled = compiled_create();
		struct error *error = try_compile_and_lock(session, make, argument, compiled);

		if (!error && resolver_is_current(&compiled->resolver)) {
			*result = compiled;
			return NULL;
		}
		compiled_release(compiled);
		TRY(error);
	}
}
