/* The views of the runtime itself. */
#include "common/scheduler.h"

static const struct view_column sysstat_columns[] = {
	{"statistic#", VIEW_INTEGER},
	{"name", VIEW_TEXT},
	{"value", VIEW_INTEGER},
};

static void scan_sysstat(void *runtime, struct view_sink *sink)
{
	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		VIEW_EMIT(sink, view_integer(statistic), view_text(stat_name(statistic)),
			  view_integer(stat_of_runtime(runtime, statistic)));
}

static const struct view_column system_event_columns[] = {
	{"event", VIEW_TEXT},
	{"total_waits", VIEW_INTEGER},
	{"total_timeouts", VIEW_INTEGER},
	{"time_waited_micro", VIEW_INTEGER},
	{"wait_class", VIEW_TEXT},
};

static void scan_system_event(void *runtime, struct view_sink *sink)
{
	for (enum wait_event event = 0; event < WAIT_EVENT_COUNT; event++) {
		struct wait_totals totals = waits_of_runtime(runtime, event);

		VIEW_EMIT(sink, view_text(wait_event_name(event)), view_integer(totals.waits),
			  view_integer(totals.timeouts),
			  view_integer(totals.time_waited / MICROSECOND),
			  view_text(wait_event_class(event)));
	}
}

static const struct view_column parameter_columns[] = {
	{"num", VIEW_INTEGER},		 {"name", VIEW_TEXT},	      {"value", VIEW_TEXT},
	{"default_value", VIEW_TEXT},	 {"isdefault", VIEW_BOOLEAN}, {"description", VIEW_TEXT},
	{"issys_modifiable", VIEW_TEXT},
};

static void scan_parameter(void *context, struct view_sink *sink)
{
	struct parameters *defaults = NEW(struct parameters);
	const struct parameter_definition *definition;

	parameters_init(defaults);
	for (size_t i = 0; (definition = parameter_at(i)); i++) {
		char value[PARAMETER_TEXT_SIZE], initial[PARAMETER_TEXT_SIZE];

		runtime_format_parameter(definition, value);
		parameter_format(defaults, definition, initial);
		VIEW_EMIT(sink, view_integer(i), view_text(definition->name), view_text(value),
			  view_text(initial), view_boolean(strcmp(value, initial) == 0),
			  view_text(definition->description),
			  view_text(definition->is_online ? "IMMEDIATE" : "FALSE"));
	}
	free(defaults);
}

static const struct view_column fixed_table_columns[] = {
	{"name", VIEW_TEXT},
	{"type", VIEW_TEXT},
	{"column_count", VIEW_INTEGER},
};

static void scan_fixed_table(void *runtime, struct view_sink *sink)
{
	const struct view *view;

	for (size_t i = 0; (view = view_at(i)); i++) {
		bool has_twin = strncmp(view->name, "v$", 2) == 0;

		VIEW_EMIT(sink, view_text(view->name), view_text(has_twin ? "VIEW" : "TABLE"),
			  view_integer(view->column_count));
		if (has_twin) {
			char *twin = xasprintf("g%s", view->name);

			VIEW_EMIT(sink, view_text(twin), view_text("VIEW"),
				  view_integer(view->column_count + 1));
			free(twin);
		}
	}
}

static const struct view_column bgprocess_columns[] = {
	{"name", VIEW_TEXT},
	{"description", VIEW_TEXT},
	{"worker", VIEW_INTEGER},
	{"event", VIEW_TEXT},
};

static void scan_bgprocess(void *context, struct view_sink *sink)
{
	struct runtime *runtime = context;

	latch_acquire(&runtime->task_latch);
	LIST_FOR_EACH(task, &runtime->tasks, struct task, runtime_link) {
		if (!task->description)
			continue;
		struct task_wait wait = task_current_wait(task);
		bool waiting = wait.waiting && wait.event < WAIT_EVENT_COUNT;

		VIEW_EMIT(sink, view_text(task->name), view_text(task->description),
			  view_integer(task_worker(task)),
			  view_text(waiting ? wait_event_name(wait.event) : NULL));
	}
	latch_release(&runtime->task_latch);
}

static const struct view_column latch_columns[] = {
	{"latch#", VIEW_INTEGER}, {"name", VIEW_TEXT},	    {"gets", VIEW_INTEGER},
	{"misses", VIEW_INTEGER}, {"sleeps", VIEW_INTEGER},
};

static const char *const latch_names[] = {
#define LATCH(id, name) name,
#include "common/declared.h"
};

static void scan_latch(void *context, struct view_sink *sink)
{
	struct runtime *runtime = context;

	for (size_t number = 0; number < LATCH_CLASS_COUNT; number++) {
		int64_t gets = 0, misses = 0, sleeps = 0;

		for (unsigned i = 0; i < runtime->started_workers; i++) {
			const struct latch_counters *counters =
				&runtime->workers[i].latches[number];

			gets += counter_read(&counters->gets);
			misses += counter_read(&counters->misses);
			sleeps += counter_read(&counters->sleeps);
		}
		VIEW_EMIT(sink, view_integer(number), view_text(latch_names[number]),
			  view_integer(gets), view_integer(misses), view_integer(sleeps));
	}
}

void runtime_add_own_views(struct runtime *runtime)
{
	const struct view views[] = {
		{"v$sysstat", VIEW_COLUMNS(sysstat_columns), scan_sysstat, runtime},
		{"v$system_event", VIEW_COLUMNS(system_event_columns), scan_system_event, runtime},
		{"v$parameter", VIEW_COLUMNS(parameter_columns), scan_parameter, runtime},
		{"v$fixed_table", VIEW_COLUMNS(fixed_table_columns), scan_fixed_table, runtime},
		{"v$bgprocess", VIEW_COLUMNS(bgprocess_columns), scan_bgprocess, runtime},
		{"v$latch", VIEW_COLUMNS(latch_columns), scan_latch, runtime},
	};

	for (size_t i = 0; i < ARRAY_SIZE(views); i++)
		runtime_add_view(runtime, &views[i]);
}
