/*
 * Statements that differ only in their literals share a plan, which was chosen for the first one's.
 * So a plan records what it expected of them, and does not fit literals that select far more rows
 * or far fewer. Those get a plan of their own.
 */
#include <math.h>

#include "sql/planner/internal.h"

#define MOST_ASSUMPTIONS 4
#define TOLERANCE 4 /* as a factor */

struct assumption {
	struct expression_list conditions; /* on one column */
	double table_rows;
	double rows;
};

static double rows_passing(struct estimator *estimator, const struct assumption *assumption)
{
	return fmax(assumption->table_rows * estimate_share(estimator, assumption->conditions),
		    FEW_ROWS);
}

static bool is_indexed(const struct relation *table, size_t column)
{
	for (size_t i = 0; i < table->index_count; i++) {
		for (size_t j = 0; j < table->indexes[i].column_count; j++) {
			if (table->indexes[i].columns[j].column == column)
				return true;
		}
	}
	return false;
}

static void note_column(struct planner *planner, const struct source *source, slot_number slot,
			struct expression_list conditions)
{
	struct assumption assumption = {.table_rows = relation_rows(source->relation)};
	struct estimator estimator = estimator_of(planner);
	struct program *program = planner->program;

	estimator.definitions = NULL;
	for (size_t i = 0; i < conditions.count; i++) {
		struct expression *condition = conditions.items[i];

		if (expression_reads_columns(condition, slot, slot + 1) &&
		    reads_only(condition, source))
			expression_list_add(planner->arena, &assumption.conditions, condition);
	}
	assumption.rows = rows_passing(&estimator, &assumption);
	if (estimator.has_read_literal && program->assumption_count < MOST_ASSUMPTIONS)
		APPEND(planner->arena, program->assumptions, program->assumption_count, assumption);
}

void note_assumptions(struct planner *planner, const struct source *source,
		      struct expression_list conditions)
{
	const struct relation *table = source->relation;

	if (!planner->shape || table->kind != RELATION_TABLE || relation_rows(table) <= FEW_ROWS)
		return;
	for (slot_number i = 0; i < source->column_count; i++) {
		if (planner->statement->slots[source->first_column + i].is_read &&
		    (planner->has_joins || is_indexed(table, i)))
			note_column(planner, source, source->first_column + i, conditions);
	}
}

bool assumptions_hold(const struct program *program, const struct shape *shape)
{
	_Alignas(max_align_t) uint8_t memory[KIB];
	struct arena arena;
	struct estimator estimator = {
		.statement = &program->statement, .shape = shape, .arena = &arena};
	bool hold = true;

	arena_init_buffer(&arena, memory, sizeof(memory));
	for (size_t i = 0; hold && i < program->assumption_count; i++) {
		const struct assumption *assumption = &program->assumptions[i];
		double rows = rows_passing(&estimator, assumption);

		hold = rows <= assumption->rows * TOLERANCE && assumption->rows <= rows * TOLERANCE;
	}
	arena_destroy(&arena);
	return hold;
}
