/* Digests, and the encodings of binary strings. */
#include <openssl/evp.h>

#include "sql/functions/builtin.h"
#include "sql/types/bytea.h"
#include "sql/types/encoding.h"
#include "sql/types/text.h"

#define BASE64_LINE_BYTES 57 /* which make 76 characters */

/* The function's name is OpenSSL's for the digest. */
FUNCTION(digest)
{
	const char *name = call->resolved->function->name;
	uint8_t *sum = arena_alloc(call_arena(call), EVP_MAX_MD_SIZE);
	size_t size = 0;

	if (!EVP_Q_digest(NULL, name, NULL, argument(call, 0).data, argument(call, 0).size, sum,
			  &size))
		return error_new("XX000", "could not compute %s", name);
	*result = value_bytes(sum, size);
	if (result_type(call) == TYPE_BYTEA)
		return NULL;

	SCOPED_BYTES hex = {0};

	hex_encode(*result, &hex);
	return give_buffer(call, &hex, result);
}

static void base64_encode(struct value bytes, struct bytes *out)
{
	while (bytes.size > 0) {
		size_t size = MIN(bytes.size, BASE64_LINE_BYTES);
		uint8_t *to = bytes_reserve(out, 2 * size + 4);

		out->size += (size_t)EVP_EncodeBlock(to, bytes.data, (int)size);
		if (size == BASE64_LINE_BYTES)
			bytes_append_byte(out, '\n');
		bytes = text_skip(bytes, size);
	}
}

static struct error *base64_decode(struct arena *arena, struct value text, struct value *bytes)
{
	SCOPED_BYTES packed = {0};
	uint8_t *data = arena_alloc(arena, text.size);

	for (size_t i = 0; i < text.size; i++) {
		if (!is_space(text.data[i]))
			bytes_append_byte(&packed, text.data[i]);
	}

	const char *digits = bytes_text(&packed);
	size_t padding = packed.size - strcspn(digits, "=");
	int size = EVP_DecodeBlock(data, (const uint8_t *)digits, (int)packed.size);

	if (size < 0 || packed.size % 4 != 0 || padding > 2 || strchr(digits, '-') ||
	    (padding > 0 && digits[packed.size - 1] != '='))
		return error_new("22023", "invalid base64 sequence");
	return give(bytes, value_bytes(data, (size_t)size - padding));
}

static void escape_encode(struct value bytes, struct bytes *out)
{
	for (size_t i = 0; i < bytes.size; i++) {
		if (bytes.data[i] == 0 || bytes.data[i] >= 0x80)
			bytes_printf(out, "\\%03o", bytes.data[i]);
		else if (bytes.data[i] == '\\')
			bytes_append_text(out, "\\\\");
		else
			bytes_append_byte(out, bytes.data[i]);
	}
}

FUNCTION(encode_or_decode)
{
	static const struct {
		const char *name;
		void (*encode)(struct value bytes, struct bytes *out);
		struct error *(*decode)(struct arena *arena, struct value text,
					struct value *bytes);
	} formats[] = {
		{"hex", hex_encode, hex_decode},
		{"base64", base64_encode, base64_decode},
		{"escape", escape_encode, escape_decode},
	};
	SCOPED_BYTES out = {0};

	for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
		if (!text_is_word(argument(call, 1), formats[i].name))
			continue;
		if (result_type(call) == TYPE_BYTEA)
			return formats[i].decode(call_arena(call), argument(call, 0), result);
		formats[i].encode(argument(call, 0), &out);
		return give_buffer(call, &out, result);
	}
	return error_new("22023", "unrecognized encoding: \"%.*s\"",
			 TEXT_EXCERPT(argument(call, 1)));
}

FUNCTION(convert)
{
	SCOPED_BYTES out = {0};
	struct converter *converter = NULL;
	struct slice input = value_slice(argument(call, 0));
	enum conversion_direction direction = call_variant(call);

	TRY(converter_open(value_to_string(call_arena(call), argument(call, 1)), direction,
			   &converter));

	struct error *error = converter_run(converter, &input, true, &out);

	converter_close(converter);
	TRY(error);
	if (direction == TO_UTF8)
		TRY(text_validate(out.data, out.size));
	return give_buffer(call, &out, result);
}

/* With a third argument, sets the byte. */
FUNCTION(access_byte)
{
	struct value bytes = argument(call, 0);
	int64_t index = integer_argument(call, 1);

	if (index < 0 || index >= bytes.size)
		return error_new("2202E", "index %d out of valid range, 0..%d", (int)index,
				 (int)bytes.size - 1);
	if (argument_count(call) == 2)
		return give(result, value_integer(bytes.data[index]));

	uint8_t *changed = arena_memdup(call_arena(call), bytes.data, bytes.size);

	changed[index] = (uint8_t)integer_argument(call, 2);
	return give(result, value_bytes(changed, bytes.size));
}

static const struct function rows[] = {
	{"md5", TYPE_TEXT, {TYPE_TEXT}, digest},
	{"md5", TYPE_TEXT, {TYPE_BYTEA}, digest},
	{"sha224", TYPE_BYTEA, {TYPE_BYTEA}, digest},
	{"sha256", TYPE_BYTEA, {TYPE_BYTEA}, digest},
	{"sha384", TYPE_BYTEA, {TYPE_BYTEA}, digest},
	{"sha512", TYPE_BYTEA, {TYPE_BYTEA}, digest},
	{"encode", TYPE_TEXT, {TYPE_BYTEA, TYPE_TEXT}, encode_or_decode},
	{"decode", TYPE_BYTEA, {TYPE_TEXT, TYPE_TEXT}, encode_or_decode},
	{"convert_from", TYPE_TEXT, {TYPE_BYTEA, TYPE_NAME}, convert, .variant = TO_UTF8},
	{"convert_to", TYPE_BYTEA, {TYPE_TEXT, TYPE_NAME}, convert, .variant = FROM_UTF8},
	{"get_byte", TYPE_INT4, {TYPE_BYTEA, TYPE_INT4}, access_byte},
	{"set_byte", TYPE_BYTEA, {TYPE_BYTEA, TYPE_INT4, TYPE_INT4}, access_byte},
};

FUNCTION_TABLE(binary_functions, rows);
