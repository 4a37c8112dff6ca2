/* Runs statements for the simple and the extended protocol, and decides what an error undoes. */
#include "common/memory.h"
#include "common/statistics.h"
#include "common/task.h"
#include "sql/portal.h"
#include "sql/types/text.h"

/* A larger buffer for rows is freed after its statement. */
#define KEPT_ROW_BUFFER (64 * KIB)

#define TAG_SIZE 64

/* Output */

static struct error *send_row(struct sql_session *session, struct portal *portal,
			      const struct value *row, struct slice *fields)
{
	const struct sql_description *result = &portal->result;
	struct bytes *encoded = &session->encoded_row;
	struct arena_mark mark = arena_mark(&session->scratch);

	encoded->size = 0;
	bytes_reserve(encoded, 1);
	for (size_t i = 0; i < result->column_count; i++) {
		enum sql_format format = format_at(portal->formats, portal->format_count, i);
		size_t before = encoded->size;

		if (row[i].is_null)
			continue;
		if (format == SQL_FORMAT_BINARY)
			value_write_binary(&session->context, result->columns[i].type, row[i],
					   encoded);
		else
			value_write_text(&session->context, result->columns[i].type, row[i],
					 encoded);
		if (session->settings.client_encoding)
			TRY(client_encode_value(session, result->columns[i].type, format, encoded,
						before));
		fields[i].size = encoded->size - before;
	}
	arena_release(&session->scratch, mark);

	const uint8_t *data = encoded->data;
	for (size_t i = 0; i < result->column_count; i++) {
		fields[i] = row[i].is_null ? slice_of(NULL, 0) : slice_of(data, fields[i].size);
		data += fields[i].size;
	}
	return session->client->methods->row(session->client, fields, result->column_count);
}

/* Without printf, which would be a fair part of a short statement. */
static const char *format_tag(const struct portal *portal, char tag[TAG_SIZE])
{
	if (!portal->is_counted)
		return portal->command;

	size_t size = strlen(portal->command);
	uint64_t count = portal->row_count;
	char *start = tag + TAG_SIZE;

	*--start = '\0';
	do
		*--start = (char)('0' + count % 10);
	while (count /= 10);
	*--start = ' ';
	return memcpy(start - size, portal->command, size);
}

static struct error *complete(struct sql_session *session, const struct portal *portal)
{
	char tag[TAG_SIZE];

	return session->client->methods->complete(session->client, format_tag(portal, tag));
}

static struct error *check_formats(const struct portal *portal,
				   const struct sql_description *result)
{
	if (result->returns_rows && portal->format_count > 1 &&
	    portal->format_count != result->column_count)
		return error_new("08P01",
				 "bind message has %zu result formats but query has %zu columns",
				 portal->format_count, result->column_count);
	return NULL;
}

/* One step of a portal */

struct step {
	uint64_t row_limit;	/* 0 for none */
	bool announces_columns; /* as a simple query does */
	bool commits;		/* the implicit transaction ends before the command is complete */
	bool is_suspended;	/* the outcome */
};

static struct error *send_rows(struct sql_session *session, struct portal *portal,
			       struct step *step)
{
	const struct sql_description *result = &portal->result;
	const struct value *row;

	portal->row_count = result->returns_rows ? 0 : portal->row_count;
	TRY(portal_next(session, portal, &row));
	if (!result->returns_rows)
		return NULL;
	TRY(check_formats(portal, result));
	if (step->announces_columns)
		TRY(session->client->methods->columns(session->client, result->columns,
						      result->column_count));
	struct slice *fields =
		arena_alloc(&session->scratch, result->column_count * sizeof(struct slice));
	for (uint64_t sent = 1; row; sent++) {
		TRY(send_row(session, portal, row, fields));
		if (sent == step->row_limit) {
			step->is_suspended = true;
			return run_put_aside(&portal->run);
		}
		TRY(portal_next(session, portal, &row));
	}
	return NULL;
}

static struct error *advance(struct sql_session *session, struct portal *portal, struct step *step)
{
	TRY(check_not_failed(session, portal->prepared->compiled->utility));
	if (portal->state == PORTAL_READY) {
		TRY(portal_start(session, portal));
		stat_add(STAT_EXECUTIONS, 1);
		atomic_fetch_add_explicit(&portal->compiled->executions, 1, memory_order_relaxed);
	} else if (!portal->result.returns_rows && portal->command) {
		return error_new("55000", "portal \"%s\" cannot be run", portal->name);
	}
	return send_rows(session, portal, step);
}

static struct error *advance_in_time(struct sql_session *session, struct portal *portal,
				     struct step *step)
{
	nanoseconds timeout = session->settings.statement_timeout * MILLISECOND;
	nanoseconds started = time_now();

	if (timeout > 0)
		task_set_deadline(started + timeout);
	struct error *error = advance(session, portal, step);
	if (timeout > 0) {
		task_set_deadline(0);
		if (task_pending_interrupt() == INTERRUPT_TIMEOUT)
			task_clear_interrupt();
	}
	if (portal->compiled)
		atomic_fetch_add_explicit(&portal->compiled->elapsed, time_now() - started,
					  memory_order_relaxed);
	return error;
}

/* Runs the portal as one statement, which an error undoes. */
static struct error *run_step(struct sql_session *session, struct portal *portal, struct step *step)
{
	session->running = portal;
	session_begin_statement(session);
	if (!prepared_is_secret(portal->prepared))
		session_set_activity(session, portal->prepared->text, portal->prepared->sql_id);

	struct error *error = advance_in_time(session, portal, step);
	if (!error && step->commits && session->transaction.status == SQL_IDLE)
		error = session_commit(session);
	if (!error && !step->is_suspended)
		error = complete(session, portal);
	if (error) {
		portal_fail(portal);
		session_recover(session);
	}

	session_end_reading(session);
	session_set_activity(session, slice_of(NULL, 0), 0);
	session->running = NULL;
	if (session->encoded_row.capacity > KEPT_ROW_BUFFER)
		bytes_destroy(&session->encoded_row);
	return error;
}

/* For an error outside a statement's run. Accepts NULL. */
static struct error *failing(struct sql_session *session, struct error *error)
{
	if (UNLIKELY(error))
		session_recover(session);
	return error;
}

void sql_session_fail(struct sql_session *session)
{
	session_recover(session);
}

/* Parse and Bind start the implicit transaction too: a literal or a parameter may be 'now'. */
static void begin_call(struct sql_session *session)
{
	memory_begin_statement();
	arena_reset(&session->scratch);
	if (!session->transaction.has_started)
		session_begin_statement(session);
}

/* The simple protocol */

static struct error *run_simple(struct sql_session *session, struct prepared *prepared,
				bool is_last)
{
	struct step step = {.announces_columns = true, .commits = is_last};
	struct portal *portal = NULL;

	TRY(failing(session, portal_create(session, "", prepared, &portal)));
	struct error *error = run_step(session, portal, &step);
	portal_close(session, portal);
	return error;
}

static struct error *run_part(struct sql_session *session, struct slice text, bool is_last)
{
	const struct prepared_request request = {.text = text, .is_simple = true};
	struct prepared *prepared = NULL;

	begin_call(session);
	TRY(failing(session, prepared_create(session, &request, &prepared)));
	struct error *error = run_simple(session, prepared, is_last);
	prepared_release(session, prepared);
	return error;
}

static int count_characters(const uint8_t *from, const uint8_t *to)
{
	return (int)text_length(value_bytes(from, (size_t)(to - from)));
}

/* Each statement is compiled on its own, once those before it have run, and so may be shared. */
static struct error *run_batch(struct sql_session *session, const struct prepared *batch)
{
	struct error *error = NULL;

	session->in_batch = true;
	for (size_t i = 0; i < batch->part_count && !error; i++) {
		task_yield_if_long();
		error = failing(session, task_check_interrupt());
		if (!error)
			error = run_part(session, batch->parts[i], i + 1 == batch->part_count);
		if (error && error->position > 0)
			error->position += count_characters(batch->text.data, batch->parts[i].data);
	}
	session->in_batch = false;
	return error;
}

struct error *sql_run(struct sql_session *session, const char *text)
{
	const struct prepared_request request = {.text = slice_of_text(text), .is_simple = true};
	struct prepared *prepared = NULL;

	begin_call(session);
	sql_close_portal(session, "");
	prepared_forget(session, "");
	TRY(failing(session, text_validate(text, request.text.size)));
	TRY(failing(session, prepared_create(session, &request, &prepared)));
	struct error *error = prepared->part_count > 0 ? run_batch(session, prepared)
						       : run_simple(session, prepared, true);
	prepared_release(session, prepared);
	return error;
}

/* The extended protocol */

static struct error *prepare(struct sql_session *session, const char *name,
			     const struct prepared_request *request)
{
	TRY(text_validate(name, strlen(name)));
	TRY(text_validate(request->text.data, request->text.size));
	for (size_t i = 0; i < request->type_count; i++) {
		if (request->types[i] != TYPE_INVALID && !type_get(request->types[i]))
			return error_new("0A000",
					 "the type of parameter $%zu, OID %u, is not supported",
					 i + 1, request->types[i]);
	}
	return prepared_create_named(session, name, request);
}

struct error *sql_prepare(struct sql_session *session, const char *name, const char *text,
			  const uint32_t *types, size_t type_count)
{
	const struct prepared_request request = {slice_of_text(text), types, type_count};

	begin_call(session);
	return failing(session, prepare(session, name, &request));
}

static struct error *decode_parameter(struct sql_session *session,
				      const struct call_context *context, type_oid type,
				      enum sql_format format, struct slice wire,
				      struct value *value)
{
	/* A type is unknown only if the statement makes no use of the parameter. */
	if (!wire.data || type == TYPE_INVALID) {
		*value = value_null();
		return NULL;
	}
	if (session->settings.client_encoding)
		TRY(client_decode_value(session, context->arena, type, format, &wire));
	const char *copy = arena_strndup(context->arena, (const char *)wire.data, wire.size);
	if (format == SQL_FORMAT_BINARY)
		return value_from_binary(context, type, TYPMOD_NONE, (const uint8_t *)copy,
					 wire.size, value);
	return value_from_text(context, type, TYPMOD_NONE, copy, wire.size, value);
}

static struct error *fill_portal(struct sql_session *session, struct portal *portal,
				 const struct sql_binding *binding)
{
	struct call_context context = session->context;
	const type_oid *types;
	size_t count = prepared_parameters(portal->prepared, &types);

	if (binding->parameter_count != count)
		return error_new(
			"08P01",
			"bind message supplies %zu parameters, but prepared statement \"%s\" "
			"requires %zu",
			binding->parameter_count, binding->statement, count);
	if (binding->parameter_format_count > 1 && binding->parameter_format_count != count)
		return error_new("08P01",
				 "bind message has %zu parameter formats but %zu parameters",
				 binding->parameter_format_count, count);
	context.arena = &portal->arena;
	portal->parameters = arena_alloc(&portal->arena, count * sizeof(struct value));
	for (size_t i = 0; i < count; i++)
		TRY(decode_parameter(
			session, &context, types[i],
			format_at(binding->parameter_formats, binding->parameter_format_count, i),
			binding->parameters[i], &portal->parameters[i]));
	portal->format_count = binding->result_format_count;
	if (portal->format_count > 0)
		portal->formats = arena_memdup(&portal->arena, binding->result_formats,
					       portal->format_count * sizeof(enum sql_format));
	return NULL;
}

static struct error *bind_portal(struct sql_session *session, const struct sql_binding *binding)
{
	struct prepared *prepared;
	struct portal *portal = NULL;
	struct sql_description result;

	TRY(text_validate(binding->portal, strlen(binding->portal)));
	TRY(text_validate(binding->statement, strlen(binding->statement)));
	TRY(prepared_find(session, binding->statement, &prepared));
	TRY(prepared_revalidate(session, prepared));
	TRY(prepared_describe(session, prepared, &session->scratch, &result));
	TRY(portal_create(session, binding->portal, prepared, &portal));
	struct error *error = fill_portal(session, portal, binding);
	if (!error)
		error = check_formats(portal, &result);
	if (error)
		portal_close(session, portal);
	return error;
}

struct error *sql_bind(struct sql_session *session, const struct sql_binding *binding)
{
	begin_call(session);
	return failing(session, bind_portal(session, binding));
}

static struct error *describe_statement(struct sql_session *session, const char *name,
					struct sql_description *description)
{
	struct prepared *prepared;

	TRY(text_validate(name, strlen(name)));
	TRY(prepared_find(session, name, &prepared));
	TRY(prepared_revalidate(session, prepared));
	TRY(prepared_describe(session, prepared, &session->scratch, description));
	description->parameter_count = prepared_parameters(prepared, &description->parameter_types);
	return NULL;
}

struct error *sql_describe_statement(struct sql_session *session, const char *name,
				     struct sql_description *description)
{
	begin_call(session);
	return failing(session, describe_statement(session, name, description));
}

static struct error *require_portal(struct sql_session *session, const char *name,
				    struct portal **portal)
{
	*portal = portal_find(session, name);
	if (*portal)
		return NULL;
	TRY(text_validate(name, strlen(name)));
	return error_new("34000", "portal \"%s\" does not exist", name);
}

static struct error *describe_portal(struct sql_session *session, const char *name,
				     struct sql_description *description)
{
	struct portal *portal;

	TRY(require_portal(session, name, &portal));
	TRY(portal_describe(session, portal, &session->scratch, description));
	TRY(check_formats(portal, description));
	if (portal->format_count == 0 || description->column_count == 0)
		return NULL;

	struct sql_column *columns = arena_memdup(&session->scratch, description->columns,
						  description->column_count * sizeof(*columns));
	for (size_t i = 0; i < description->column_count; i++)
		columns[i].format = format_at(portal->formats, portal->format_count, i);
	description->columns = columns;
	return NULL;
}

struct error *sql_describe_portal(struct sql_session *session, const char *name,
				  struct sql_description *description)
{
	begin_call(session);
	return failing(session, describe_portal(session, name, description));
}

struct error *sql_execute(struct sql_session *session, const char *name, uint64_t row_limit,
			  bool *suspended)
{
	struct step step = {.row_limit = row_limit};
	struct portal *portal;

	*suspended = false;
	arena_reset(&session->scratch);
	TRY(failing(session, require_portal(session, name, &portal)));
	struct error *error = run_step(session, portal, &step);
	/* If the statement ended its transaction, its portal was the one that had to stay. */
	if (!session->transaction.has_started && !portal->is_held)
		portal_close(session, portal);
	*suspended = step.is_suspended;
	return error;
}

void sql_close_statement(struct sql_session *session, const char *name)
{
	prepared_forget(session, name);
}

void sql_close_portal(struct sql_session *session, const char *name)
{
	struct portal *portal = portal_find(session, name);

	if (portal)
		portal_close(session, portal);
}

struct error *sql_sync(struct sql_session *session)
{
	const struct session_transaction *transaction = &session->transaction;

	if (transaction->status != SQL_IDLE || !transaction->has_started)
		return NULL;
	return session_commit(session);
}
