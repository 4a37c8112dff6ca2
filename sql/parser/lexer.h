/*
 * Finds where tokens begin and end, by PostgreSQL's lexical rules, and no more than that.
 *
 * libpg_query's scanner allocates for every token, so it can neither guard the parser against a
 * huge text nor serve a statement whose plan is cached. This one allocates nothing.
 */
#pragma once

#include "common/base.h"

enum token_kind {
	TOKEN_END,
	TOKEN_WORD, /* a keyword or an unquoted name; it may end in '#', as file# does */
	TOKEN_QUOTED_NAME,
	TOKEN_INTEGER,
	TOKEN_DECIMAL,
	TOKEN_STRING,	      /* in plain quotes, and in one piece */
	TOKEN_SPECIAL_STRING, /* with a prefix, in dollar quotes, or continued on a later line */
	TOKEN_PARAMETER,
	TOKEN_SYMBOL, /* one character of an operator, or punctuation */
	TOKEN_BROKEN, /* a quote or comment that never ends, or a number that runs into a word */
};

struct token {
	enum token_kind kind;
	size_t start;
	size_t end;
};

/* The first token at or after `position`, past blanks and comments. */
struct token token_next(struct slice text, size_t position);

/* Whether it is this keyword, which is given in lower case. */
bool token_is_word(struct slice text, struct token token, const char *word);

/* Whether it is one of these keywords. The list ends with NULL. */
bool token_is_any_word(struct slice text, struct token token, const char *const *words);

static inline bool token_is_symbol(struct slice text, struct token token, char symbol)
{
	return token.kind == TOKEN_SYMBOL && text.data[token.start] == (uint8_t)symbol;
}
