#include "node/global_views.h"

#include "common/runtime.h"
#include "common/statistics.h"
#include "messages.pb-c.h"
#include "node/calls.h"
#include "node/sessions.h"
#include "sql/client.h"

/* Gathers rows in the form of a ViewReply. */
struct encoder {
	struct view_sink sink;
	const struct view *view;
	struct bytes nulls, numbers, texts;
};

static void encode_row(struct view_sink *sink, const struct view_value *values, size_t count)
{
	struct encoder *encoder = CONTAINER_OF(sink, struct encoder, sink);

	ASSERT(count == encoder->view->column_count);
	for (size_t i = 0; i < count; i++) {
		enum view_type type = encoder->view->columns[i].type;

		bytes_append_byte(&encoder->nulls, values[i].is_null);
		if (values[i].is_null)
			continue;
		if (type == VIEW_TEXT) {
			bytes_append(&encoder->texts, values[i].text, strlen(values[i].text) + 1);
			continue;
		}
		int64_t number = type == VIEW_BOOLEAN ? values[i].boolean : values[i].integer;

		bytes_append(&encoder->numbers, &number, sizeof(number));
	}
}

static ProtobufCBinaryData binary_of(const struct bytes *bytes)
{
	return (ProtobufCBinaryData){.len = bytes->size, .data = bytes->data};
}

static void encode_view(const struct view *view, struct bytes *answer)
{
	struct encoder encoder = {.sink = {.emit = encode_row}, .view = view};
	Node__ViewReply reply = NODE__VIEW_REPLY__INIT;
	struct bytes types = {0};

	for (size_t i = 0; i < view->column_count; i++)
		bytes_append_byte(&types, (uint8_t)view->columns[i].type);
	view->scan(view->context, &encoder.sink);
	reply.column_types = binary_of(&types);
	reply.nulls = binary_of(&encoder.nulls);
	reply.texts = binary_of(&encoder.texts);
	reply.numbers = (void *)encoder.numbers.data;
	reply.n_numbers = encoder.numbers.size / sizeof(int64_t);
	message_pack(&reply.base, answer);
	bytes_destroy(&types);
	bytes_destroy(&encoder.nulls);
	bytes_destroy(&encoder.numbers);
	bytes_destroy(&encoder.texts);
}

static struct error *on_request(void *context, const struct cgs_message *message,
				struct bytes *answer)
{
	ProtobufCMessage *request;
	struct error *error = NULL;

	TRY(call_unpack(&node__view_request__descriptor, message->payload, &request));
	const char *name = ((Node__ViewRequest *)request)->name;
	const struct view *view = view_find(name);

	stat_add(STAT_GLOBAL_VIEWS_SERVED, 1);
	if (view)
		encode_view(view, answer);
	else
		error = error_new("42P01", "instance %u has no view %s", current_instance(), name);
	protobuf_c_message_free_unpacked(request, NULL);
	return error;
}

void global_views_serve(struct cgs *cgs)
{
	cgs_on_call(cgs, CGS_SERVICE_GLOBAL_VIEWS, on_request, NULL);
}

struct decoder {
	const Node__ViewReply *reply;
	size_t cell, number, text; /* the next of each */
};

static bool decode_value(struct decoder *decoder, enum view_type type, struct view_value *value)
{
	const Node__ViewReply *reply = decoder->reply;

	if (decoder->cell == reply->nulls.len)
		return false;
	if (reply->nulls.data[decoder->cell++]) {
		*value = VIEW_NULL;
	} else if (type == VIEW_TEXT) {
		if (decoder->text == reply->texts.len || reply->texts.data[reply->texts.len - 1])
			return false;
		*value = view_text((const char *)reply->texts.data + decoder->text);
		decoder->text += strlen(value->text) + 1;
	} else {
		if (decoder->number == reply->n_numbers)
			return false;
		int64_t number = reply->numbers[decoder->number++];

		*value = type == VIEW_BOOLEAN ? view_boolean(number != 0) : view_integer(number);
	}
	return true;
}

static bool decode_view(const struct view *view, const Node__ViewReply *reply,
			struct view_sink *sink)
{
	struct view_value *row = xcalloc(view->column_count, sizeof(*row));
	struct decoder decoder = {.reply = reply};
	bool valid = reply->column_types.len == view->column_count;

	for (size_t i = 0; valid && i < view->column_count; i++)
		valid = reply->column_types.data[i] == view->columns[i].type;
	while (valid && decoder.cell < reply->nulls.len) {
		for (size_t i = 0; valid && i < view->column_count; i++)
			valid = decode_value(&decoder, view->columns[i].type, &row[i]);
		if (valid)
			sink->emit(sink, row, view->column_count);
		task_yield_if_long();
	}
	free(row);
	return valid;
}

static void warn_of_missing_rows(instance_id instance, const struct view *view, const char *why)
{
	struct session *session = session_current();

	if (!session)
		return;
	struct error *warning = error_new("01000", "the rows of instance %u are missing from g%s",
					  instance, view->name);

	session->client->methods->notice(session->client, "WARNING",
					 error_detail(warning, "%s", why));
	error_free(warning);
}

/* A session that has just waited in vain for one instance does not wait again for each other. */
static nanoseconds patience(void)
{
	const struct session *session = session_current();
	bool gave_up =
		session && session->gave_up != 0 && time_now() - session->gave_up < SETTLE_PATIENCE;

	return gave_up ? 0 : SETTLE_PATIENCE;
}

struct error *global_view_scan(struct cgs *cgs, instance_id instance, const struct view *view,
			       struct view_sink *sink)
{
	Node__ViewRequest request = NODE__VIEW_REQUEST__INIT;
	ProtobufCMessage *reply;

	if (instance == current_instance()) {
		view->scan(view->context, sink);
		return NULL;
	}
	request.name = (char *)view->name;
	struct error *error = call_member(cgs, patience(), instance, CGS_SERVICE_GLOBAL_VIEWS,
					  &request.base, &node__view_reply__descriptor, &reply);

	if (error && !error_is(error, "57P03"))
		return error;
	if (error && session_current() && patience() > 0)
		session_current()->gave_up = time_now();
	if (!reply) {
		warn_of_missing_rows(instance, view,
				     error ? "The cluster is being reconfigured."
					   : "It has left the cluster.");
		error_free(error);
		return NULL;
	}
	if (!decode_view(view, (Node__ViewReply *)reply, sink))
		error = error_new("08P01", "instance %u has other columns in %s", instance,
				  view->name);
	protobuf_c_message_free_unpacked(reply, NULL);
	return error;
}
