/* Expressions as EXPLAIN shows them. The text is for reading, not for parsing. */
#include "sql/executor/internal.h"

#define MAX_DESCRIPTION 2000 /* bytes in a line, past which arguments are left out */

struct description {
	struct execution *execution;
	struct bytes *text;
};

static void describe(const struct description *description, const struct expression *expression);

static void describe_value(const struct description *description, type_oid type, struct value value)
{
	struct bytes *text = description->text;
	char category = type_get(type)->category;
	const char *quote = category == 'N' ? "" : "'";

	if (value.is_null) {
		bytes_append_text(text, "NULL");
	} else if (type == TYPE_BOOL) {
		bytes_append_text(text, value.integer ? "true" : "false");
	} else {
		bytes_append_text(text, quote);
		value_write_text(&description->execution->context, type, value, text);
		bytes_append_text(text, quote);
	}
}

static void describe_slot(const struct description *description,
			  const struct expression *expression)
{
	const struct execution *execution = description->execution;
	const struct slot_use *use = &execution->statement->slots[expression->slot];
	struct bytes *text = description->text;

	if (expression->kind == EXPRESSION_PARAMETER)
		bytes_printf(text, "$%zu", expression->input->index + 1);
	else if (expression->kind == EXPRESSION_LITERAL)
		describe_value(description, expression->type, execution->slots[expression->slot]);
	else if (expression->kind == EXPRESSION_TEMPORARY)
		describe(description,
			 expression->let->arguments[expression->slot - expression->let->slot]);
	else if (expression->kind != EXPRESSION_COLUMN)
		bytes_printf(text, "%s(...)", use->name ?: "ordinality");
	else if (use->table)
		bytes_printf(text, "%s.%s", use->table, use->name);
	else
		bytes_append_text(text, use->name ?: "(group key)");
}

static void describe_arguments(const struct description *description,
			       const struct expression *expression, const char *before,
			       const char *between, const char *after)
{
	bytes_append_text(description->text, before);
	for (size_t i = 0; i < expression->count; i++) {
		bytes_append_text(description->text, i ? between : "");
		if (description->text->size > MAX_DESCRIPTION) {
			bytes_append_text(description->text, "...");
			break;
		}
		describe(description, expression->arguments[i]);
	}
	bytes_append_text(description->text, after);
}

static void describe_call(const struct description *description, const struct expression *call)
{
	const char *name = call->function->function->name;
	struct arena *arena = &description->execution->scratch;
	bool is_operator = strchr("+-*/<>=~!@#%^&|`?", name[0]) != NULL;

	if (call->kind != EXPRESSION_CALL)
		describe_arguments(description, call, "(",
				   arena_printf(arena, " %s %s (", name,
						call->kind == EXPRESSION_ANY ? "ANY" : "ALL"),
				   "))");
	else if (is_operator && call->count == 2)
		describe_arguments(description, call, "(", arena_printf(arena, " %s ", name), ")");
	else
		describe_arguments(description, call, arena_printf(arena, "%s(", name), ", ", ")");
}

static void describe(const struct description *description, const struct expression *expression)
{
	static const struct {
		const char *before, *between, *after;
	} forms[EXPRESSION_SUBQUERY] = {
		[EXPRESSION_AND] = {"(", " AND ", ")"},
		[EXPRESSION_OR] = {"(", " OR ", ")"},
		[EXPRESSION_NOT] = {"(NOT ", "", ")"},
		[EXPRESSION_IS_NULL] = {"(", "", " IS NULL)"},
		[EXPRESSION_IS_TRUE] = {"(", "", " IS TRUE)"},
		[EXPRESSION_NOT_DISTINCT] = {"(", " IS NOT DISTINCT FROM ", ")"},
		[EXPRESSION_CASE] = {"CASE(", ", ", ")"},
		[EXPRESSION_COALESCE] = {"COALESCE(", ", ", ")"},
		[EXPRESSION_GREATEST] = {"GREATEST(", ", ", ")"},
		[EXPRESSION_LEAST] = {"LEAST(", ", ", ")"},
		[EXPRESSION_ARRAY] = {"ARRAY[", ", ", "]"},
		[EXPRESSION_SUBSCRIPT] = {"", "[", "]"},
	};
	enum expression_kind kind = expression->kind;

	if (expression_reads_slot(expression)) {
		describe_slot(description, expression);
	} else if (kind == EXPRESSION_CONSTANT) {
		describe_value(description, expression->type, expression->constant);
	} else if (kind == EXPRESSION_SUBQUERY) {
		bytes_printf(description->text, "(SubPlan %zu)", expression->subquery->number + 1);
	} else if (kind == EXPRESSION_LET) {
		describe(description, expression->arguments[expression->count - 1]);
	} else if (kind == EXPRESSION_CAST) {
		describe(description, expression->arguments[0]);
		bytes_printf(description->text, "::%s", type_name(expression->type));
	} else if (forms[kind].before) {
		describe_arguments(description, expression, forms[kind].before, forms[kind].between,
				   forms[kind].after);
	} else {
		describe_call(description, expression);
	}
}

void describe_expression(struct execution *execution, const struct expression *expression,
			 struct bytes *text)
{
	struct arena_mark mark = arena_mark(&execution->scratch);

	describe(&(struct description){execution, text}, expression);
	arena_release(&execution->scratch, mark);
}
