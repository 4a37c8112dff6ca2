#include "sql/parser/lexer.h"

#include "sql/types/text.h"

#define UNTERMINATED SIZE_MAX

/* The byte at `position`, or 0 past the end. */
static uint8_t at(struct slice text, size_t position)
{
	return position < text.size ? text.data[position] : 0;
}

static bool starts_word(uint8_t c)
{
	return is_letter(c) || c == '_' || c >= 0x80;
}

static bool continues_word(uint8_t c)
{
	return starts_word(c) || is_digit(c) || c == '$';
}

static bool is_newline(uint8_t c)
{
	return c == '\n' || c == '\r';
}

static size_t skip_digits(struct slice text, size_t position)
{
	while (is_digit(at(text, position)))
		position++;
	return position;
}

/* Skips blanks and -- comments. */
static size_t skip_blanks(struct slice text, size_t position, bool *saw_newline)
{
	for (;;) {
		uint8_t c = at(text, position);

		if (c == ' ' || c == '\t' || c == '\f' || is_newline(c)) {
			*saw_newline |= is_newline(c);
			position++;
		} else if (c == '-' && at(text, position + 1) == '-') {
			while (position < text.size && !is_newline(text.data[position]))
				position++;
		} else {
			return position;
		}
	}
}

static size_t skip_block_comment(struct slice text, size_t position)
{
	size_t depth = 0;

	while (position < text.size) {
		uint8_t c = text.data[position++];

		if (c == '/' && at(text, position) == '*') {
			depth++;
			position++;
		} else if (c == '*' && at(text, position) == '/') {
			position++;
			if (--depth == 0)
				return position;
		}
	}
	return UNTERMINATED;
}

/* From an opening quote to just past the closing one. */
static size_t skip_quoted(struct slice text, size_t position, bool has_escapes)
{
	uint8_t quote = text.data[position++];

	while (position < text.size) {
		uint8_t c = text.data[position++];

		if (c == quote && at(text, position) != quote)
			return position;
		if (c == quote || (c == '\\' && has_escapes))
			position++;
	}
	return UNTERMINATED;
}

static struct token make_token(struct slice text, enum token_kind kind, size_t start, size_t end)
{
	if (end == UNTERMINATED)
		return (struct token){TOKEN_BROKEN, start, text.size};
	return (struct token){kind, start, end};
}

/* The string's prefix, if it has one, lies between `start` and `quote`. */
static struct token scan_string(struct slice text, size_t start, size_t quote)
{
	enum token_kind kind = start == quote ? TOKEN_STRING : TOKEN_SPECIAL_STRING;
	bool has_escapes = to_lower(text.data[start]) == 'e';

	for (;;) {
		size_t end = skip_quoted(text, quote, has_escapes);
		bool saw_newline = false;

		quote = skip_blanks(text, end, &saw_newline);
		if (!saw_newline || at(text, quote) != '\'')
			return make_token(text, kind, start, end);
		kind = TOKEN_SPECIAL_STRING;
	}
}

static struct token scan_word(struct slice text, size_t start)
{
	uint8_t first = to_lower(text.data[start]);
	size_t end = start + 1;

	if (at(text, end) == '\'' && strchr("benx", first))
		return scan_string(text, start, end);
	if (first == 'u' && at(text, end) == '&' && at(text, end + 1) == '\'')
		return scan_string(text, start, end + 1);
	while (continues_word(at(text, end)))
		end++;
	/* In a#b, a#1 and a#(b), it is still the operator. */
	if (at(text, end) == '#' && !continues_word(at(text, end + 1)) && at(text, end + 1) != '(')
		end++;
	return (struct token){TOKEN_WORD, start, end};
}

static struct token scan_number(struct slice text, size_t start)
{
	struct token token = {TOKEN_INTEGER, start, skip_digits(text, start)};

	if (at(text, token.end) == '.' && at(text, token.end + 1) != '.') {
		token.kind = TOKEN_DECIMAL;
		token.end = skip_digits(text, token.end + 1);
	}
	if (to_lower(at(text, token.end)) == 'e') {
		size_t exponent = token.end + 1;

		if (at(text, exponent) == '+' || at(text, exponent) == '-')
			exponent++;
		if (is_digit(at(text, exponent))) {
			token.kind = TOKEN_DECIMAL;
			token.end = skip_digits(text, exponent);
		}
	}
	if (starts_word(at(text, token.end)))
		token.kind = TOKEN_BROKEN;
	return token;
}

static struct token scan_dollar(struct slice text, size_t start)
{
	size_t end = start + 1;

	if (is_digit(at(text, end)))
		return (struct token){TOKEN_PARAMETER, start, skip_digits(text, end)};
	while (starts_word(at(text, end)) || is_digit(at(text, end)))
		end++;
	if (at(text, end++) != '$')
		return (struct token){TOKEN_SYMBOL, start, start + 1};

	size_t tag_size = end - start;
	const uint8_t *closing =
		memmem(text.data + end, text.size - end, text.data + start, tag_size);

	return make_token(text, TOKEN_SPECIAL_STRING, start,
			  closing ? (size_t)(closing - text.data) + tag_size : UNTERMINATED);
}

struct token token_next(struct slice text, size_t position)
{
	bool saw_newline = false;

	for (;;) {
		position = skip_blanks(text, position, &saw_newline);
		if (at(text, position) != '/' || at(text, position + 1) != '*')
			break;

		size_t end = skip_block_comment(text, position);

		if (end == UNTERMINATED)
			return make_token(text, TOKEN_BROKEN, position, end);
		position = end;
	}
	if (position >= text.size)
		return (struct token){TOKEN_END, text.size, text.size};

	uint8_t c = text.data[position];

	if (starts_word(c))
		return scan_word(text, position);
	if (is_digit(c) || (c == '.' && is_digit(at(text, position + 1))))
		return scan_number(text, position);
	if (c == '\'')
		return scan_string(text, position, position);
	if (c == '"')
		return make_token(text, TOKEN_QUOTED_NAME, position,
				  skip_quoted(text, position, false));
	if (c == '$')
		return scan_dollar(text, position);
	return (struct token){TOKEN_SYMBOL, position, position + 1};
}

bool token_is_word(struct slice text, struct token token, const char *word)
{
	if (token.kind != TOKEN_WORD)
		return false;
	for (size_t i = token.start; i < token.end; i++) {
		if (to_lower(text.data[i]) != (uint8_t)*word++)
			return false;
	}
	return *word == '\0';
}

bool token_is_any_word(struct slice text, struct token token, const char *const *words)
{
	for (; *words; words++) {
		if (token_is_word(text, token, *words))
			return true;
	}
	return false;
}
