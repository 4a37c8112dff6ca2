/* Finds the instances whose rows of a GV$ view could pass a scan's filter. */
#include "sql/executor/internal.h"

/* The LETs around a part of a condition. */
struct enclosing {
	const struct expression *let;
	const struct enclosing *outer;
};

static bool names_instance(const struct source *source, size_t column)
{
	const char *name = source->relation->columns[column].name;

	return strcmp(name, "inst_id") == 0 || strcmp(name, "instance_number") == 0;
}

static bool is_set_within(const struct enclosing *lets, slot_number slot)
{
	for (; lets; lets = lets->outer) {
		if (slot - lets->let->slot < lets->let->count - 1)
			return true;
	}
	return false;
}

/* The rows are read once for an execution, so what varies between two starts cannot count. */
static bool depends_on_instance_alone(const struct expression *expression,
				      const struct source *source, const struct enclosing *lets)
{
	const struct enclosing inner = {expression, lets};
	size_t column = expression->slot - source->first_column;

	if (expression->kind == EXPRESSION_COLUMN)
		return column < source->column_count && names_instance(source, column);
	if (expression->kind == EXPRESSION_TEMPORARY)
		return is_set_within(lets, expression->slot);
	if (expression_is_invariant(expression))
		return true;
	if (expression_reads_slot(expression) || (expression->traits & TRAIT_VOLATILE))
		return false;
	for (size_t i = 0; i < expression->count; i++) {
		if (!depends_on_instance_alone(expression->arguments[i], source,
					       expression->kind == EXPRESSION_LET ? &inner : lets))
			return false;
	}
	return true;
}

/* Whether an error of the condition is sure not to come from the instance that is tried. */
static bool only_compares(const struct expression *condition)
{
	if (expression_comparison(condition) == COMPARISON_NONE)
		return false;
	for (size_t i = 0; i < condition->count; i++) {
		if (condition->arguments[i]->kind != EXPRESSION_COLUMN &&
		    !expression_is_invariant(condition->arguments[i]))
			return false;
	}
	return true;
}

/* A subquery that has failed halfway cannot be run again, so its error has to be final. */
static bool has_subquery(const struct expression *condition)
{
	return condition->traits & TRAIT_SUBQUERY;
}

static struct error *rule_out(struct execution *execution, const struct source *source,
			      const struct expression *condition, instance_set *wanted)
{
	instance_set meeting = 0;

	FOR_EACH_INSTANCE(instance, *wanted) {
		bool is_met = false;

		for (size_t i = 0; i < source->column_count; i++) {
			if (names_instance(source, i))
				execution->slots[source->first_column + i] =
					value_integer(instance);
		}
		struct error *error = test_condition(execution, condition, &is_met);

		if (error && has_subquery(condition))
			return error;
		/* The instance may not exist. If it does, its first row meets the error again. */
		if (error) {
			error_free(error);
			return NULL;
		}
		meeting |= is_met ? instance_bit(instance) : 0;
	}
	*wanted = meeting;
	return NULL;
}

struct error *instances_to_ask(struct execution *execution, const struct node *scan,
			       instance_set *wanted)
{
	const struct source *source = scan->scan.source;
	struct expression_list conditions = {0};

	*wanted = ~(instance_set)0;
	if (source->column_count == 0 || strcmp(source->relation->columns[0].name, "inst_id") != 0)
		return NULL;
	expression_split(execution->arena, scan->filter, &conditions);
	for (size_t i = 0; i < conditions.count; i++) {
		const struct expression *condition = conditions.items[i];

		if (depends_on_instance_alone(condition, source, NULL) &&
		    (!has_subquery(condition) || only_compares(condition)))
			TRY(rule_out(execution, source, condition, wanted));
	}
	return NULL;
}
