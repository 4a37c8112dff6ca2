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

static instance_set instances_meeting(struct execution *execution, const struct source *source,
				      const struct expression *condition, instance_set candidates)
{
	instance_set meeting = 0;

	FOR_EACH_INSTANCE(instance, candidates) {
		bool is_met = false;

		for (size_t i = 0; i < source->column_count; i++) {
			if (names_instance(source, i))
				execution->slots[source->first_column + i] =
					value_integer(instance);
		}
		struct error *error = test_condition(execution, condition, &is_met);

		/* The instance may not exist. If it does, its first row meets the error again. */
		if (error) {
			error_free(error);
			return candidates;
		}
		meeting |= is_met ? instance_bit(instance) : 0;
	}
	return meeting;
}

instance_set instances_to_ask(struct execution *execution, const struct node *scan)
{
	const struct source *source = scan->scan.source;
	struct expression_list conditions = {0};
	instance_set wanted = ~(instance_set)0;

	if (source->column_count == 0 || strcmp(source->relation->columns[0].name, "inst_id") != 0)
		return wanted;
	expression_split(execution->arena, scan->filter, &conditions);
	for (size_t i = 0; i < conditions.count; i++) {
		if (depends_on_instance_alone(conditions.items[i], source, NULL))
			wanted = instances_meeting(execution, source, conditions.items[i], wanted);
	}
	return wanted;
}
