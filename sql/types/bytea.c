/* The binary types: bytea and uuid. */
#include "sql/types/bytea.h"

#include "sql/types/text.h"

void hex_encode(struct value bytes, struct bytes *out)
{
	static const char digits[] = "0123456789abcdef";
	uint8_t *to = bytes_extend(out, (size_t)bytes.size * 2);

	for (size_t i = 0; i < bytes.size; i++) {
		*to++ = (uint8_t)digits[bytes.data[i] >> 4];
		*to++ = (uint8_t)digits[bytes.data[i] & 15];
	}
}

struct error *hex_decode(struct arena *arena, struct value text, struct value *bytes)
{
	uint8_t *data = arena_alloc(arena, text.size / 2 + 1);
	size_t digits = 0;

	for (size_t at = 0; at < text.size; at++) {
		int digit = hex_digit_value(text.data[at]);

		if (digits % 2 == 0 && is_space(text.data[at]))
			continue;
		if (digit < 0)
			return error_new("22023", "invalid hexadecimal digit: \"%.*s\"",
					 (int)utf8_size(text.data[at]), text.text + at);
		data[digits / 2] = (uint8_t)(digits % 2 ? data[digits / 2] | digit : digit << 4);
		digits++;
	}
	if (digits % 2)
		return error_new("22023", "invalid hexadecimal data: odd number of digits");
	*bytes = value_bytes(data, digits / 2);
	return NULL;
}

static bool is_octal_byte(const uint8_t *c)
{
	return c[0] >= '0' && c[0] <= '3' && c[1] >= '0' && c[1] <= '7' && c[2] >= '0' &&
	       c[2] <= '7';
}

struct error *escape_decode(struct arena *arena, struct value text, struct value *bytes)
{
	uint8_t *data = arena_alloc(arena, text.size + 1);
	size_t size = 0;

	for (size_t at = 0; at < text.size; at++) {
		const uint8_t *c = text.data + at;

		if (c[0] != '\\') {
			data[size++] = c[0];
		} else if (at + 1 < text.size && c[1] == '\\') {
			data[size++] = '\\';
			at++;
		} else if (at + 3 < text.size && is_octal_byte(c + 1)) {
			data[size++] = (uint8_t)((c[1] & 7) << 6 | (c[2] & 7) << 3 | (c[3] & 7));
			at += 3;
		} else {
			return error_new("22P02", "invalid input syntax for type bytea");
		}
	}
	*bytes = value_bytes(data, size);
	return NULL;
}

static struct error *bytea_from_text(const struct conversion *how, struct value text,
				     struct value *result)
{
	if (text.size >= 2 && memcmp(text.data, "\\x", 2) == 0)
		return hex_decode(how->context->arena, text_skip(text, 2), result);
	return escape_decode(how->context->arena, text, result);
}

static struct error *read_bytes(const struct conversion *how, struct value input,
				struct value *result)
{
	*result = input;
	return NULL;
}

static void bytea_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	bytes_append_text(out, "\\x");
	hex_encode(value, out);
}

const struct type_codec bytea_codec = {bytea_from_text, read_bytes, bytea_write_text, write_bytes};

/* Braces are optional, and so is a hyphen after any group of four digits. */
static struct error *uuid_from_text(const struct conversion *how, struct value input,
				    struct value *result)
{
	uint8_t *uuid = arena_alloc(how->context->arena, UUID_SIZE);
	struct value text = input;

	if (text.size >= 2 && text.data[0] == '{' && text.data[text.size - 1] == '}')
		text = value_bytes(text.data + 1, text.size - 2);
	for (size_t i = 0; i < UUID_SIZE; i++) {
		if (i > 0 && i % 2 == 0 && text.size > 0 && text.data[0] == '-')
			text = text_skip(text, 1);

		int high = text.size >= 2 ? hex_digit_value(text.data[0]) : -1;
		int low = text.size >= 2 ? hex_digit_value(text.data[1]) : -1;

		if (high < 0 || low < 0)
			return invalid_text(how, input);
		uuid[i] = (uint8_t)(high << 4 | low);
		text = text_skip(text, 2);
	}
	*result = value_bytes(uuid, UUID_SIZE);
	return text.size > 0 ? invalid_text(how, input) : NULL;
}

static void uuid_write_text(const struct conversion *how, struct value value, struct bytes *out)
{
	static const uint8_t groups[] = {4, 2, 2, 2, 6};

	for (size_t i = 0; i < ARRAY_SIZE(groups); i++) {
		if (i > 0)
			bytes_append_byte(out, '-');
		hex_encode(value_bytes(value.data, groups[i]), out);
		value = text_skip(value, groups[i]);
	}
}

const struct type_codec uuid_codec = {uuid_from_text, read_bytes, uuid_write_text, write_bytes};
