/*
 * Helpers for text values, which are valid UTF-8. Case and classes are ASCII's, as in C collation.
 */
#pragma once

#include "sql/types/type.h"

#define NAME_MAX_SIZE 63

static inline bool is_space(int c)
{
	return c == ' ' || (c >= '\t' && c <= '\r');
}

static inline bool is_digit(int c)
{
	return c >= '0' && c <= '9';
}

static inline bool is_letter(int c)
{
	return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

static inline uint8_t to_lower(uint8_t c)
{
	return c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c;
}

static inline uint8_t to_upper(uint8_t c)
{
	return c >= 'a' && c <= 'z' ? c - ('a' - 'A') : c;
}

/* -1 if it is none. */
static inline int hex_digit_value(uint8_t c)
{
	c = to_lower(c);
	if (c >= 'a' && c <= 'f')
		return c - 'a' + 10;
	return is_digit(c) ? c - '0' : -1;
}

static inline bool utf8_continues(uint8_t byte)
{
	return (byte & 0xC0) == 0x80;
}

/* The size of the character that starts with this byte. */
static inline size_t utf8_size(uint8_t first)
{
	return 1 + (first >= 0xC0) + (first >= 0xE0) + (first >= 0xF0);
}

uint32_t utf8_decode(const uint8_t *character);
/* Writes up to four bytes, and says how many. */
size_t utf8_encode(uint32_t code_point, uint8_t *out);

/* In characters. */
size_t text_length(struct value text);
/* The size in bytes of the first `characters` characters, or of all if there are fewer. */
size_t text_offset(struct value text, size_t characters);
/* The longest prefix of whole characters that has at most `size` bytes. */
struct value text_clip(struct value text, size_t size);
/* Without white space at either end. */
struct value text_trim(struct value text);
/* Whether it is `word`, in any case. */
bool text_is_word(struct value text, const char *word);

static inline struct value text_skip(struct value text, size_t size)
{
	return value_bytes(text.data + size, text.size - size);
}

/* A char(n) without its padding. */
static inline struct value text_unpad(struct value text)
{
	while (text.size > 0 && text.data[text.size - 1] == ' ')
		text.size--;
	return value_bytes(text.data, text.size);
}

/* The arguments of "%.*s" that quote a user's text in a message, to a sensible length. */
#define TEXT_EXCERPT(value) (int)text_clip(value, 200).size, (value).text
