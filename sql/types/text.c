/* UTF-8, the string types (text, name, varchar, char(n)), and the pseudo-types held as text. */
#include "sql/types/text.h"

#include "sql/types/codec.h"

#define EACH_BYTE(byte) (UINT64_C(0x0101010101010101) * (byte))

uint32_t utf8_decode(const uint8_t *character)
{
	size_t size = utf8_size(character[0]);
	uint32_t code_point = size == 1 ? character[0] : character[0] & (0x7FU >> size);

	for (size_t i = 1; i < size; i++)
		code_point = code_point << 6 | (character[i] & 0x3FU);
	return code_point;
}

size_t utf8_encode(uint32_t code_point, uint8_t *out)
{
	size_t size = 1 + (code_point >= 0x80) + (code_point >= 0x800) + (code_point >= 0x10000);

	for (size_t i = size - 1; i > 0; i--) {
		out[i] = 0x80 | (code_point & 0x3F);
		code_point >>= 6;
	}
	out[0] = (uint8_t)(size == 1 ? code_point : (0xFF00U >> size) | code_point);
	return size;
}

static bool is_valid_character(const uint8_t *character, size_t available)
{
	static const uint32_t smallest[] = {0, 1, 0x80, 0x800, 0x10000};
	size_t size = utf8_size(character[0]);

	if (size > available || utf8_continues(character[0]) || character[0] > 0xF4)
		return false;
	for (size_t i = 1; i < size; i++) {
		if (!utf8_continues(character[i]))
			return false;
	}

	uint32_t code_point = utf8_decode(character);

	return code_point >= smallest[size] && code_point <= 0x10FFFF &&
	       (code_point < 0xD800 || code_point > 0xDFFF);
}

static struct error *invalid_character(const uint8_t *character, size_t available)
{
	SCOPED_BYTES listed = {0};

	for (size_t i = 0; i < utf8_size(character[0]) && i < available; i++)
		bytes_printf(&listed, " 0x%02x", character[i]);
	return error_new("22021", "invalid byte sequence for encoding \"UTF8\":%s",
			 bytes_text(&listed));
}

struct error *text_validate(const void *text, size_t size)
{
	const uint8_t *data = text;
	size_t at = 0;

	while (at < size) {
		if (size - at >= sizeof(uint64_t)) {
			uint64_t word = load_le64(data + at);

			/* Eight bytes at once, if each is from 1 to 127. */
			if (!((word | (word - EACH_BYTE(1))) & EACH_BYTE(0x80))) {
				at += sizeof(word);
				continue;
			}
		}
		if ((int8_t)data[at] <= 0 && !is_valid_character(data + at, size - at))
			return invalid_character(data + at, size - at);
		at += utf8_size(data[at]);
	}
	return NULL;
}

size_t text_length(struct value text)
{
	size_t length = 0;

	for (size_t i = 0; i < text.size; i++)
		length += !utf8_continues(text.data[i]);
	return length;
}

size_t text_offset(struct value text, size_t characters)
{
	size_t at = 0;

	if (characters >= text.size)
		return text.size;
	for (; characters > 0 && at < text.size; characters--)
		at += utf8_size(text.data[at]);
	return MIN(at, text.size);
}

struct value text_clip(struct value text, size_t size)
{
	if (text.size <= size)
		return text;
	while (size > 0 && utf8_continues(text.data[size]))
		size--;
	return value_bytes(text.data, size);
}

struct value text_trim(struct value text)
{
	while (text.size > 0 && is_space(text.data[text.size - 1]))
		text.size--;
	while (text.size > 0 && is_space(text.data[0]))
		text = text_skip(text, 1);
	return value_bytes(text.data, text.size);
}

bool text_is_word(struct value text, const char *word)
{
	return text.size == strlen(word) && strncasecmp(text.text, word, text.size) == 0;
}

static struct error *text_from_text(const struct conversion *how, struct value text,
				    struct value *result)
{
	*result = how->type->oid == TYPE_NAME ? text_clip(text, NAME_MAX_SIZE) : text;
	return NULL;
}

static struct error *text_from_binary(const struct conversion *how, struct value input,
				      struct value *result)
{
	TRY(text_validate(input.data, input.size));
	return text_from_text(how, input, result);
}

/* Only an explicit cast may cut off anything but spaces. */
static struct error *limit_length(const struct conversion *how, struct value text,
				  struct value *result)
{
	size_t size = text_offset(text, (size_t)MAX(how->typmod - TYPMOD_BIAS, 0));

	if (size < text.size && !how->is_explicit && text_unpad(text).size > size)
		return error_new("22001", "value too long for type %s",
				 type_format(how->context->arena, how->type->oid, how->typmod));
	*result = value_bytes(text.data, size);
	return NULL;
}

static struct error *pad_to_length(const struct conversion *how, struct value text,
				   struct value *result)
{
	size_t wanted = (size_t)MAX(how->typmod - TYPMOD_BIAS, 0);
	size_t length = text_length(text);

	if (length >= wanted)
		return limit_length(how, text, result);

	uint8_t *padded = arena_alloc(how->context->arena, text.size + wanted - length);

	if (text.size > 0)
		memcpy(padded, text.data, text.size);
	memset(padded + text.size, ' ', wanted - length);
	*result = value_bytes(padded, text.size + wanted - length);
	return NULL;
}

const struct type_codec text_codec = {text_from_text, text_from_binary, write_bytes, write_bytes};
const struct type_codec varchar_codec = {text_from_text, text_from_binary, write_bytes, write_bytes,
					 limit_length};
const struct type_codec bpchar_codec = {text_from_text, text_from_binary, write_bytes, write_bytes,
					pad_to_length};

static struct error *void_read(const struct conversion *how, struct value input,
			       struct value *result)
{
	*result = value_string("");
	return NULL;
}

static void void_write(const struct conversion *how, struct value value, struct bytes *out)
{
}

const struct type_codec void_codec = {void_read, void_read, void_write, void_write};

static struct error *refuse_input(const struct conversion *how, struct value input,
				  struct value *result)
{
	return error_new("0A000", "input of type %s is not supported", how->type->name);
}

const struct type_codec output_codec = {refuse_input, refuse_input, write_bytes, write_bytes};
