#include "sql/client_encoding.h"

#include "sql/session.h"
#include "sql/types/text.h"

void client_converters_close(struct client_converters *converters)
{
	converter_close(converters->open[TO_UTF8]);
	converter_close(converters->open[FROM_UTF8]);
	*converters = (struct client_converters){0};
}

struct error *client_encoding_check(const char *name, const char **spelling)
{
	struct converter *converter;

	TRY(converter_open(name, TO_UTF8, &converter));
	converter_close(converter);
	*spelling = encoding_find(name);
	return NULL;
}

const char *client_encoding_to_convert(const char *spelling)
{
	if (strcmp(spelling, "UTF8") == 0 || strcmp(spelling, "SQL_ASCII") == 0)
		return NULL;
	return encoding_find(spelling);
}

/* Leaves in `text` what it could not convert. */
static struct error *convert(struct sql_session *session, enum conversion_direction direction,
			     struct slice *text, struct bytes *out)
{
	struct client_converters *converters = &session->converters;
	const char *encoding = session->settings.client_encoding;

	if (converters->encoding != encoding) {
		client_converters_close(converters);
		converters->encoding = encoding;
	}
	if (!converters->open[direction])
		TRY(converter_open(encoding, direction, &converters->open[direction]));
	return converter_run(converters->open[direction], text, true, out);
}

/* The result is terminated. */
static struct error *decode(struct sql_session *session, struct arena *arena, struct slice *text)
{
	struct bytes decoded = {0};
	struct error *error = convert(session, TO_UTF8, text, &decoded);

	*text = slice_of(arena_strndup(arena, bytes_text(&decoded), decoded.size), decoded.size);
	bytes_destroy(&decoded);
	return error;
}

/* In binary form, only the strings are text. */
static struct error *is_text(type_oid oid, enum sql_format format, bool *result)
{
	const struct type *type = type_get(oid);

	*result = format == SQL_FORMAT_TEXT || type->category == 'S' || oid == TYPE_UNKNOWN;
	if (!*result && type->element && type_get(type->element)->category == 'S')
		return error_unsupported("a binary array of strings in this client_encoding");
	return NULL;
}

struct error *client_decode_value(struct sql_session *session, struct arena *arena, type_oid type,
				  enum sql_format format, struct slice *wire)
{
	bool converts;

	TRY(is_text(type, format, &converts));
	return converts ? decode(session, arena, wire) : NULL;
}

struct error *client_encode_value(struct sql_session *session, type_oid type,
				  enum sql_format format, struct bytes *row, size_t start)
{
	size_t size = row->size - start;
	bool converts;

	TRY(is_text(type, format, &converts));
	if (!converts || size == 0)
		return NULL;
	void *copy = xmemdup(row->data + start, size);
	struct slice text = slice_of(copy, size);

	row->size = start;
	struct error *error = convert(session, FROM_UTF8, &text, row);

	free(copy);
	return error;
}

struct error *sql_text_from_client(struct sql_session *session, struct arena *arena,
				   const char **text)
{
	if (!session->settings.client_encoding)
		return NULL;
	struct slice converted = slice_of_text(*text);

	TRY(decode(session, arena, &converted));
	*text = (const char *)converted.data;
	return NULL;
}

void sql_text_to_client(struct sql_session *session, const char *text, struct bytes *out)
{
	struct slice rest = slice_of_text(text);

	if (!session->settings.client_encoding) {
		bytes_append(out, rest.data, rest.size);
		return;
	}
	for (struct error *error;
	     rest.size > 0 && (error = convert(session, FROM_UTF8, &rest, out));) {
		size_t skipped = MIN(utf8_size(rest.data[0]), rest.size);

		error_free(error);
		bytes_append_byte(out, '?');
		rest = slice_of(rest.data + skipped, rest.size - skipped);
	}
}
