/*
 * The types held in a small integer: boolean, "char", the integers, oid, and the names of objects.
 */
#include "sql/types/codec.h"
#include "sql/types/text.h"

void append_decimal(struct bytes *out, int64_t integer, int width)
{
	char digits[24];
	char *end = digits + sizeof(digits);
	char *start = end;
	uint64_t rest = integer < 0 ? -(uint64_t)integer : (uint64_t)integer;

	do {
		*--start = (char)('0' + rest % 10);
		rest /= 10;
	} while (rest > 0 || end - start < width);
	if (integer < 0)
		*--start = '-';
	bytes_append(out, start, (size_t)(end - start));
}

static struct error *parse_integer(const struct conversion *how, struct value input,
				   int64_t minimum, int64_t maximum, int64_t *integer)
{
	struct value text = text_trim(input);
	bool negative = text.size > 0 && text.data[0] == '-';
	size_t at = negative || (text.size > 0 && text.data[0] == '+');
	uint64_t limit = negative ? -(uint64_t)minimum : (uint64_t)maximum;
	uint64_t magnitude = 0;

	if (at == text.size)
		return invalid_text(how, input);
	for (; at < text.size; at++) {
		if (!is_digit(text.data[at]))
			return invalid_text(how, input);
		if (magnitude > UINT64_MAX / 10 - 1 ||
		    (magnitude = magnitude * 10 + (text.data[at] - '0')) > limit)
			return error_new("22003", "value \"%.*s\" is out of range for type %s",
					 TEXT_EXCERPT(input), how->type->sql_name);
	}
	*integer = (int64_t)(negative ? -magnitude : magnitude);
	return NULL;
}

static struct error *integer_from_text(const struct conversion *how, struct value text,
				       struct value *result)
{
	int64_t maximum = INT64_MAX >> (64 - 8 * how->type->stored_size);

	*result = value_integer(0);
	return parse_integer(how, text, -maximum - 1, maximum, &result->integer);
}

static void integer_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	append_decimal(out, value.integer, 0);
}

const struct type_codec integer_codec = {integer_from_text, read_big_endian, integer_write_text,
					 write_big_endian};

static struct error *oid_from_text(const struct conversion *how, struct value text,
				   struct value *result)
{
	int64_t integer = 0;

	TRY(parse_integer(how, text, INT32_MIN, UINT32_MAX, &integer));
	*result = value_integer((uint32_t)integer);
	return NULL;
}

static struct error *oid_from_binary(const struct conversion *how, struct value input,
				     struct value *result)
{
	*result = value_integer(load_be32(input.data));
	return NULL;
}

const struct type_codec oid_codec = {oid_from_text, oid_from_binary, integer_write_text,
				     write_big_endian};

/* Reads a type's name as SQL writes it: in any case, perhaps qualified, with modifiers or []. */
static struct error *find_named_type(struct arena *arena, struct value text, type_oid *oid)
{
	static const char schema[] = SYSTEM_SCHEMA ".";
	char *name = value_to_string(arena, text_trim(text));
	bool is_array = strchr(name, '[') != NULL;
	bool in_modifiers = false;
	size_t size = 0;

	for (const char *c = name; *c && *c != '['; c++) {
		in_modifiers |= *c == '(';
		if (!in_modifiers)
			name[size++] = (char)to_lower((uint8_t)*c);
		in_modifiers &= *c != ')';
	}
	name[size] = '\0';
	if (strncmp(name, schema, strlen(schema)) == 0)
		name += strlen(schema);
	TRY(type_lookup(strcmp(name, "char") == 0 ? "bpchar" : name, oid));
	if (is_array && type_get(*oid)->array)
		*oid = type_get(*oid)->array;
	return NULL;
}

static struct error *object_from_text(const struct conversion *how, struct value text,
				      struct value *result)
{
	const struct call_context *context = how->context;
	uint32_t object = 0;

	if (text.size > 0 && is_digit(text.data[0]))
		return oid_from_text(how, text, result);
	if (text_is_word(text, "-"))
		object = 0;
	else if (how->type->oid == TYPE_REGTYPE)
		TRY(find_named_type(context->arena, text, &object));
	else if (context->object_names)
		TRY(context->object_names->find(context->session, how->type->oid,
						value_to_string(context->arena, text), &object));
	else
		return error_new("0A000", "names of type %s are not supported here",
				 how->type->name);
	*result = value_integer(object);
	return NULL;
}

static void object_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	const struct call_context *context = how->context;
	uint32_t object = (uint32_t)value.integer;
	const char *name = NULL;

	if (object == 0)
		name = "-";
	else if (how->type->oid == TYPE_REGTYPE)
		name = type_get(object) ? type_name(object) : NULL;
	else if (context->object_names)
		name = context->object_names->name(context->session, how->type->oid, object,
						   context->arena);
	if (name)
		bytes_append_text(out, name);
	else
		append_decimal(out, object, 0);
}

const struct type_codec object_codec = {object_from_text, oid_from_binary, object_write_text,
					write_big_endian};

static struct error *bool_from_text(const struct conversion *how, struct value input,
				    struct value *result)
{
	static const struct {
		const char *word;
		size_t shortest;
		bool truth;
	} words[] = {
		{"true", 1, true}, {"false", 1, false}, {"yes", 1, true}, {"no", 1, false},
		{"on", 2, true},   {"off", 2, false},	{"1", 1, true},	  {"0", 1, false},
	};
	struct value text = text_trim(input);

	for (size_t i = 0; i < ARRAY_SIZE(words); i++) {
		if (text.size >= words[i].shortest &&
		    strncasecmp(text.text, words[i].word, text.size) == 0) {
			*result = value_boolean(words[i].truth);
			return NULL;
		}
	}
	return invalid_text(how, input);
}

static struct error *bool_from_binary(const struct conversion *how, struct value input,
				      struct value *result)
{
	*result = value_boolean(input.data[0] != 0);
	return NULL;
}

static void bool_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	bytes_append_byte(out, value.integer ? 't' : 'f');
}

const struct type_codec bool_codec = {bool_from_text, bool_from_binary, bool_write_text,
				      write_big_endian};

static struct error *char_from_bytes(const struct conversion *how, struct value input,
				     struct value *result)
{
	const uint8_t *c = input.data;

	if (input.size == 4 && c[0] == '\\' && is_digit(c[1]) && is_digit(c[2]) && is_digit(c[3]))
		*result = value_integer((uint8_t)((c[1] & 7) << 6 | (c[2] & 7) << 3 | (c[3] & 7)));
	else
		*result = value_integer(input.size > 0 ? c[0] : 0);
	return NULL;
}

static void char_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	uint8_t byte = (uint8_t)value.integer;

	if (byte >= 0x80)
		bytes_printf(out, "\\%03o", byte);
	else if (byte != 0)
		bytes_append_byte(out, byte);
}

const struct type_codec char_codec = {char_from_bytes, char_from_bytes, char_write_text,
				      write_big_endian};
