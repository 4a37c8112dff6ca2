#include "sql/parser/shape.h"

#include "sql/parser/lexer.h"

#define SHAPE_MAX_TEXT (64 * KIB)
#define MAX_INTEGER_DIGITS 18 /* any number this long fits a bigint */

static const char *const first_words[] = {"select", "update", "insert", "delete",
					  "values", "with",   NULL};

static struct slice unquote(struct arena *arena, struct slice quoted)
{
	struct slice inside = slice_of(quoted.data + 1, quoted.size - 2);

	if (!memchr(inside.data, '\'', inside.size))
		return inside;

	uint8_t *copy = arena_alloc(arena, inside.size);
	size_t size = 0;

	for (size_t i = 0; i < inside.size; i += inside.data[i] == '\'' ? 2 : 1)
		copy[size++] = inside.data[i];
	return slice_of(copy, size);
}

/* False for a number whose type could depend on its sign. That one stays in the key. */
static bool read_integer(struct literal *literal)
{
	if (literal->text.size > MAX_INTEGER_DIGITS)
		return false;
	for (size_t i = 0; i < literal->text.size; i++)
		literal->integer = literal->integer * 10 + (literal->text.data[i] - '0');
	literal->kind = literal->integer <= INT32_MAX ? LITERAL_INTEGER : LITERAL_BIGINT;
	return literal->integer != -(int64_t)INT32_MIN;
}

static bool read_literal(struct arena *arena, struct slice text, struct token token,
			 struct literal *literal)
{
	if (token.kind != TOKEN_INTEGER && token.kind != TOKEN_DECIMAL &&
	    token.kind != TOKEN_STRING)
		return false;
	*literal = (struct literal){
		.kind = token.kind == TOKEN_STRING ? LITERAL_STRING : LITERAL_NUMERIC,
		.location = (int)token.start,
		.minus_location = -1,
		.text = slice_of(text.data + token.start, token.end - token.start),
	};
	if (token.kind == TOKEN_STRING)
		literal->text = unquote(arena, literal->text);
	return token.kind != TOKEN_INTEGER || read_integer(literal);
}

struct builder {
	struct arena *arena;
	struct shape *shape;
	uint8_t *key;
	size_t copied; /* how much of the text the key covers */
	size_t literal_capacity;
};

static void copy_text_until(struct builder *builder, size_t end)
{
	struct shape *shape = builder->shape;

	memcpy(builder->key + shape->key.size, shape->text.data + builder->copied,
	       end - builder->copied);
	shape->key.size += end - builder->copied;
	builder->copied = end;
}

static void add_literal(struct builder *builder, struct token token, const struct literal *literal)
{
	struct shape *shape = builder->shape;

	if (shape->literal_count == builder->literal_capacity) {
		builder->literal_capacity = MAX(4, builder->literal_capacity * 2);
		shape->literals = arena_grow(builder->arena, shape->literals,
					     shape->literal_count * sizeof(*literal),
					     builder->literal_capacity * sizeof(*literal));
	}
	shape->literals[shape->literal_count++] = *literal;
	copy_text_until(builder, token.start);
	builder->key[shape->key.size++] = ':';
	builder->key[shape->key.size++] = (uint8_t) "ibns"[literal->kind];
	builder->copied = token.end;
}

/* A colon that is not half of "::" could make a text pass for another's key. */
static bool is_lone_colon(struct slice text, struct token *token)
{
	if (!token_is_symbol(text, *token, ':'))
		return false;
	if (token->end == text.size || text.data[token->end] != ':')
		return true;
	token->end++;
	return false;
}

bool shape_of(struct arena *arena, struct slice text, struct shape *shape)
{
	struct builder builder = {.arena = arena, .shape = shape};
	struct token previous = {0};

	if (text.size > SHAPE_MAX_TEXT)
		return false;

	struct token token = token_next(text, 0);

	if (!token_is_any_word(text, token, first_words))
		return false;
	builder.key = arena_alloc(arena, 2 * text.size);
	*shape = (struct shape){.key = slice_of(builder.key, 0), .text = text};
	for (; token.kind != TOKEN_END; previous = token, token = token_next(text, token.end)) {
		struct literal literal;

		if (token.kind == TOKEN_BROKEN || token_is_symbol(text, previous, ';') ||
		    is_lone_colon(text, &token))
			return false;
		if (!read_literal(arena, text, token, &literal))
			continue;
		/* No type's name is a literal, and ":::i" could be read in two ways. */
		if (shape->literal_count == SHAPE_MAX_LITERALS ||
		    token_is_symbol(text, previous, ':'))
			return false;
		if (literal.kind != LITERAL_STRING && token_is_symbol(text, previous, '-'))
			literal.minus_location = (int)previous.start;
		add_literal(&builder, token, &literal);
	}
	copy_text_until(&builder, text.size);
	return true;
}
