/* The nodes that make rows by computing them, or pass them on as they come. */
#include "sql/executor/internal.h"

struct counted {
	struct iterator base;
	size_t position;
};

static struct error *start_count(struct iterator *iterator)
{
	((struct counted *)iterator)->position = 0;
	return NULL;
}

static struct error *one_row_next(struct iterator *iterator, bool *found)
{
	*found = ((struct counted *)iterator)->position++ == 0;
	return NULL;
}

const struct iterator_methods one_row_methods = {
	.size = sizeof(struct counted), .start = start_count, .next = one_row_next};

static struct error *values_next(struct iterator *iterator, bool *found)
{
	const struct source *source = iterator->node->source;
	size_t row = ((struct counted *)iterator)->position++;

	*found = row < source->row_count;
	if (!*found)
		return NULL;
	begin_row(iterator);
	return evaluate_list(iterator->execution, &iterator->context,
			     (struct expression_list){source->cells + row * source->column_count,
						      source->column_count},
			     &iterator->execution->slots[source->first_column]);
}

const struct iterator_methods values_methods = {
	.size = sizeof(struct counted), .start = start_count, .next = values_next};

static struct error *project_next(struct iterator *iterator, bool *found)
{
	const struct project_node *project = &iterator->node->project;

	TRY(next_input(iterator, found));
	if (!*found)
		return NULL;
	begin_row(iterator);
	return evaluate_list(iterator->execution, &iterator->context, project->expressions,
			     &iterator->execution->slots[project->first_target]);
}

const struct iterator_methods project_methods = {.size = sizeof(struct iterator),
						 .arena_size = 256,
						 .start = start_input,
						 .next = project_next};

struct append {
	struct iterator base;
	bool in_second;
};

static struct error *append_start(struct iterator *iterator)
{
	((struct append *)iterator)->in_second = false;
	return start_input(iterator);
}

static struct error *append_next(struct iterator *iterator, bool *found)
{
	struct append *append = (struct append *)iterator;

	if (!append->in_second) {
		TRY(next_input(iterator, found));
		if (*found)
			return NULL;
		append->in_second = true;
		TRY(node_start(iterator->execution, iterator->node->second));
	}
	return node_next(iterator->execution, iterator->node->second, found);
}

const struct iterator_methods append_methods = {
	.size = sizeof(struct append), .start = append_start, .next = append_next};

struct set_call {
	struct value *arguments;
	struct set_state state;
	bool is_done;
};

struct expand {
	struct iterator base;
	struct arena input_arena; /* for the calls and their arguments */
	struct set_call *calls;	  /* NULL between rows of the input */
	int64_t ordinality;
};

static struct error *expand_start(struct iterator *iterator)
{
	((struct expand *)iterator)->calls = NULL;
	return start_input(iterator);
}

static struct error *begin_calls(struct expand *expand)
{
	const struct query *query = expand->base.node->query;
	struct call_context context = expand->base.context;

	context.arena = &expand->input_arena;
	arena_reset(context.arena);
	expand->calls = ARENA_ARRAY(context.arena, struct set_call, query->set_call_count);
	expand->ordinality = 0;
	for (size_t i = 0; i < query->set_call_count; i++) {
		struct expression_list arguments = query->set_calls[i]->arguments;

		expand->calls[i].arguments =
			ARENA_ARRAY(context.arena, struct value, arguments.count);
		TRY(evaluate_list(expand->base.execution, &context, arguments,
				  expand->calls[i].arguments));
	}
	return NULL;
}

/* A function that has ended gives NULL for as long as another goes on. */
static struct error *step_calls(struct expand *expand, bool *found)
{
	const struct query *query = expand->base.node->query;
	struct value *slots = expand->base.execution->slots;

	*found = false;
	arena_reset(&expand->base.arena);
	for (size_t i = 0; i < query->set_call_count; i++) {
		struct value *result = &slots[query->set_calls[i]->result->slot];
		struct set_call *call = &expand->calls[i];

		if (!call->is_done)
			TRY(set_next(query->set_calls[i]->function, &expand->base.context,
				     call->arguments, &call->state, result, &call->is_done));
		if (call->is_done)
			*result = value_null();
		*found |= !call->is_done;
	}
	if (query->ordinality)
		slots[query->ordinality->slot] = value_integer(++expand->ordinality);
	return NULL;
}

static struct error *expand_next(struct iterator *iterator, bool *found)
{
	struct expand *expand = (struct expand *)iterator;

	for (;; expand->calls = NULL) {
		if (!expand->calls) {
			TRY(next_input(iterator, found));
			if (!*found)
				return NULL;
			TRY(begin_calls(expand));
		}
		TRY(step_calls(expand, found));
		if (*found)
			return NULL;
	}
}

static void expand_close(struct iterator *iterator)
{
	arena_destroy(&((struct expand *)iterator)->input_arena);
}

const struct iterator_methods expand_methods = {.size = sizeof(struct expand),
						.start = expand_start,
						.next = expand_next,
						.close = expand_close};
