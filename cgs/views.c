/* v$active_instances and v$reconfiguration. */
#include <stdio.h>

#include "cgs/state.h"
#include "common/view.h"

static const struct view_column active_instances_columns[] = {
	{"inst_number", VIEW_INTEGER},
	{"inst_name", VIEW_TEXT},
};

static void scan_active_instances(void *context, struct view_sink *sink)
{
	struct cgs *cgs = context;
	char name[CGS_HOST_SIZE + PARAMETER_TEXT_SIZE + 8];

	latch_acquire(&cgs->latch);
	FOR_EACH_INSTANCE(member, cgs->members) {
		snprintf(name, sizeof(name), "%s:%s%u", cgs->host_names[member],
			 cgs->parameters->cluster_name, member);
		VIEW_EMIT(sink, view_integer(member), view_text(name));
	}
	latch_release(&cgs->latch);
}

void describe_reason(const struct cgs_reconfiguration *outcome, char *text, size_t size)
{
	const char *const parts[] = {
		outcome->dead ? "death" : NULL,
		outcome->leavers ? "leave" : NULL,
		outcome->joiners ? "join" : NULL,
	};
	size_t used = 0;

	text_copy(text, size, outcome->cold_start ? "cold start" : "interruption");
	for (size_t index = 0; index < ARRAY_SIZE(parts) && !outcome->cold_start; index++) {
		if (parts[index] && used < size)
			used += (size_t)snprintf(text + used, size - used, "%s%s",
						 used ? " and " : "", parts[index]);
	}
}

static const struct view_column reconfiguration_columns[] = {
	{"incarnation", VIEW_INTEGER}, {"reason", VIEW_TEXT},
	{"members", VIEW_TEXT},	       {"evicted", VIEW_TEXT},
	{"fenced_by", VIEW_TEXT},      {"started", VIEW_TIMESTAMP},
	{"noticed_ms", VIEW_INTEGER},  {"vote_ms", VIEW_INTEGER},
	{"fence_ms", VIEW_INTEGER},    {"rebuild_locks_ms", VIEW_INTEGER},
	{"claim_ms", VIEW_INTEGER},    {"apply_redo_ms", VIEW_INTEGER},
	{"adopt_ms", VIEW_INTEGER},    {"total_ms", VIEW_INTEGER},
	{"rollback_ms", VIEW_INTEGER}, {"recoverer", VIEW_INTEGER},
	{"abandoned", VIEW_INTEGER},   {"cause", VIEW_TEXT},
};

static struct view_value milliseconds(nanoseconds span)
{
	return view_integer((span + MILLISECOND / 2) / MILLISECOND);
}

static struct view_value text_or_null(const char *text)
{
	return view_text(text[0] ? text : NULL);
}

static void emit_timeline(struct view_sink *sink, const struct timeline *timeline)
{
	const struct cgs_reconfiguration *outcome = &timeline->outcome;
	const nanoseconds *phases = timeline->phases;
	struct instance_set_text members = instance_set_format(outcome->members);
	struct instance_set_text evicted = instance_set_format(outcome->dead);
	struct view_value rollback = VIEW_NULL;
	char reason[CGS_TEXT_SIZE];
	nanoseconds total = 0;

	describe_reason(outcome, reason, sizeof(reason));
	for (enum phase phase = 0; phase < PHASE_COUNT; phase++)
		total += phases[phase];
	if (outcome->dead && timeline->rolled_back_at)
		rollback = milliseconds(MAX(timeline->rolled_back_at - timeline->finished_at, 0));
	VIEW_EMIT(sink, view_integer((int64_t)outcome->incarnation), view_text(reason),
		  view_text(members.text), text_or_null(evicted.text),
		  text_or_null(timeline->fenced_by), view_timestamp(timeline->started),
		  milliseconds(timeline->noticed), milliseconds(phases[PHASE_VOTE]),
		  milliseconds(phases[PHASE_FENCE]), milliseconds(phases[PHASE_REBUILD_LOCKS]),
		  milliseconds(phases[PHASE_CLAIM]), milliseconds(phases[PHASE_APPLY_REDO]),
		  milliseconds(phases[PHASE_ADOPT]), milliseconds(total), rollback,
		  view_integer(outcome->recoverer), view_integer(timeline->abandoned),
		  text_or_null(timeline->cause));
}

static void scan_reconfigurations(void *context, struct view_sink *sink)
{
	struct cgs *cgs = context;

	latch_acquire(&cgs->latch);
	for (uint64_t index = cgs->history_count - MIN(cgs->history_count, HISTORY_SIZE);
	     index < cgs->history_count; index++)
		emit_timeline(sink, &cgs->history[index % HISTORY_SIZE]);
	latch_release(&cgs->latch);
}

void views_register(struct cgs *cgs)
{
	view_register(&(struct view){.name = "v$active_instances",
				     VIEW_COLUMNS(active_instances_columns),
				     .scan = scan_active_instances,
				     .context = cgs});
	view_register(&(struct view){.name = "v$reconfiguration",
				     VIEW_COLUMNS(reconfiguration_columns),
				     .scan = scan_reconfigurations,
				     .context = cgs});
}
