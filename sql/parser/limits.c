/*
 * The grammar builds a tree of any depth without recursion, but everything that reads the tree
 * recurses. So an upper bound on its depth is worked out from the tokens.
 *
 * Between two commas (or ANDs, ORs or WHENs, which make flat lists), each operator may add a level
 * above the deepest bracket there. Joins and set operations chain across commas too.
 */
#include "sql/parser/limits.h"

#include "common/memory.h"
#include "common/task.h"
#include "sql/parser/lexer.h"
#include "sql/parser/parser.h"

#define STACK_MARGIN (64 * KIB)
#define STACK_PER_LEVEL (6 * KIB) /* for a level that is a subquery, the dearest kind */

struct bracket {
	bool is_case;
	bool in_between;    /* the next AND belongs to a BETWEEN */
	uint16_t chained;   /* joins and set operations */
	uint16_t operators; /* in the current item */
	uint16_t inner;	    /* the deepest bracket in the current item */
	uint16_t deepest;   /* of the items before it */
};

struct measure {
	struct slice text;
	struct bracket brackets[SQL_MAX_DEPTH + 2];
	size_t top;
	size_t deepest;
};

static const char *const chaining_words[] = {"join", "union", "intersect", "except", NULL};
static const char *const operator_words[] = {"is",	"isnull",   "notnull",	"not", "like",
					     "ilike",	"similar",  "escape",	"in",  "at",
					     "collate", "operator", "overlaps", NULL};

static size_t bracket_depth(const struct bracket *bracket)
{
	return (size_t)bracket->chained +
	       (size_t)MAX(bracket->deepest, bracket->operators + bracket->inner);
}

static void end_item(struct bracket *bracket)
{
	bracket->deepest = (uint16_t)MAX(bracket->deepest, bracket->operators + bracket->inner);
	bracket->operators = 0;
	bracket->inner = 0;
}

static void open_bracket(struct measure *measure, bool is_case)
{
	measure->brackets[++measure->top] = (struct bracket){.is_case = is_case};
}

static void close_bracket(struct measure *measure)
{
	if (measure->top == 0)
		return;

	size_t depth = bracket_depth(&measure->brackets[measure->top--]) + 1;
	struct bracket *outer = &measure->brackets[measure->top];

	outer->inner = (uint16_t)MAX(outer->inner, depth);
}

/* CASE may also be a column's label, which no END closes. */
static void close_cases(struct measure *measure)
{
	while (measure->brackets[measure->top].is_case)
		close_bracket(measure);
}

static void measure_word(struct measure *measure, struct token token)
{
	struct bracket *bracket = &measure->brackets[measure->top];
	struct slice text = measure->text;

	if (token_is_word(text, token, "and") && bracket->in_between) {
		bracket->in_between = false;
	} else if (token_is_word(text, token, "and") || token_is_word(text, token, "or") ||
		   token_is_word(text, token, "when")) {
		end_item(bracket);
	} else if (token_is_word(text, token, "between")) {
		bracket->in_between = true;
		bracket->operators++;
	} else if (token_is_word(text, token, "case")) {
		open_bracket(measure, true);
	} else if (token_is_word(text, token, "end") && bracket->is_case) {
		close_bracket(measure);
	} else if (token_is_any_word(text, token, chaining_words)) {
		close_cases(measure);
		end_item(&measure->brackets[measure->top]);
		measure->brackets[measure->top].chained++;
	} else if (token_is_any_word(text, token, operator_words)) {
		bracket->operators++;
	}
}

static void measure_symbol(struct measure *measure, struct token token)
{
	uint8_t symbol = measure->text.data[token.start];
	uint8_t before = token.start > 0 ? measure->text.data[token.start - 1] : 0;

	if (symbol == '(' || symbol == '[') {
		open_bracket(measure, false);
	} else if (symbol == ')' || symbol == ']') {
		close_cases(measure);
		close_bracket(measure);
	} else if (symbol == ',' || symbol == ';') {
		close_cases(measure);
		end_item(&measure->brackets[measure->top]);
		if (symbol == ';' && measure->top == 0)
			measure->brackets[0] = (struct bracket){0};
	} else if (symbol != '.' && !(symbol == before && (symbol == '|' || symbol == ':'))) {
		measure->brackets[measure->top].operators++;
	}
}

struct error *nesting_too_deep(void)
{
	return error_hint(error_new("54001", "statement is too complex"),
			  "Operators, brackets and queries may nest or chain %d deep.",
			  SQL_MAX_DEPTH);
}

struct error *check_stack(size_t needed)
{
	if (task_current() && task_stack_left() < needed + STACK_MARGIN)
		return error_new("54001", "stack depth limit exceeded");
	return NULL;
}

struct error *check_text_limits(struct slice text)
{
	struct measure measure = {.text = text};
	struct token token = {0};
	bool after_dot = false; /* where a keyword is only a name */

	if (text.size > SQL_MAX_TEXT_SIZE)
		return error_new("54000", "statement is longer than %d bytes", SQL_MAX_TEXT_SIZE);
	for (size_t count = 0; (token = token_next(text, token.end)).kind != TOKEN_END; count++) {
		if (count == SQL_MAX_TOKENS)
			return error_new("54000", "statement has more than %d tokens",
					 SQL_MAX_TOKENS);
		if (token.kind == TOKEN_WORD && !after_dot)
			measure_word(&measure, token);
		else if (token.kind == TOKEN_SYMBOL)
			measure_symbol(&measure, token);
		after_dot = token_is_symbol(text, token, '.');

		size_t depth = measure.top + bracket_depth(&measure.brackets[measure.top]);

		if (depth > SQL_MAX_DEPTH)
			return nesting_too_deep();
		measure.deepest = MAX(measure.deepest, depth);
	}
	return check_stack(measure.deepest * STACK_PER_LEVEL);
}

struct error *yield_and_check(void)
{
	task_yield_if_long();
	TRY(memory_check());
	return task_check_interrupt();
}
