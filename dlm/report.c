#include "dlm/report.h"

#include "common/log.h"
#include "common/trace.h"

static void describe_edge(struct bytes *text, const struct survey *cycle, size_t index)
{
	const struct lock_state *request = &cycle->entries[index].lock;
	const struct lock_state *blocker = &cycle->entries[index + 1].lock;
	bool holds = !lock_modes_compatible(blocker->held, request->wanted);

	bytes_printf(text,
		     "Session %u of instance %u waits for %s in mode %s; session %u of instance %u "
		     "%s %s.",
		     request->party.sid, request->owner, resource_name_text(request->name).text,
		     lock_mode_name(request->wanted), blocker->party.sid, blocker->owner,
		     holds ? "holds it in" : "is ahead of it, for",
		     lock_mode_name(holds ? blocker->held : blocker->wanted));
}

/* A session does not tell a statement that may hold a password. */
static const char *statement_of(const struct survey *confirmed, const struct lock_state *request)
{
	for (size_t i = 0; i < confirmed->count; i++) {
		const struct survey_entry *entry = &confirmed->entries[i];

		if (entry->statement && entry->lock.owner == request->owner &&
		    entry->lock.party.sid == request->party.sid)
			return entry->statement;
	}
	return "(not shown)";
}

static void write_trace(const struct survey *cycle, const struct survey *confirmed,
			struct bytes *path)
{
	const struct lock_state *victim = &cycle->entries[0].lock;
	struct bytes report = {0};
	struct bytes edge = {0};

	trace_line(&report, "Deadlock. The victim is the statement of session %u of instance %u.",
		   victim->party.sid, victim->owner);
	for (size_t i = 0; i < cycle->count; i += 2) {
		edge.size = 0;
		describe_edge(&edge, cycle, i);
		bytes_append_byte(&report, '\n');
		trace_line(&report, "%s", bytes_text(&edge));
		trace_line(&report, "    Statement: %s",
			   statement_of(confirmed, &cycle->entries[i].lock));
	}
	log_and_free(trace_write("deadlock", bytes_slice(&report), path),
		     "a deadlock has no trace");
	bytes_destroy(&report);
	bytes_destroy(&edge);
}

struct error *report_deadlock(const struct survey *cycle, const struct survey *confirmed)
{
	const struct lock_state *victim = &cycle->entries[0].lock;
	struct bytes detail = {0};
	struct bytes path = {0};

	write_trace(cycle, confirmed, &path);
	log_warning("deadlock detected: the victim is session %u of instance %u%s%s",
		    victim->party.sid, victim->owner, path.size ? "; see " : "", bytes_text(&path));
	for (size_t i = 0; i < cycle->count; i += 2) {
		if (i > 0)
			bytes_append_byte(&detail, '\n');
		describe_edge(&detail, cycle, i);
	}
	if (path.size)
		bytes_printf(&detail, "\nThe statements are in %s, in the folder of instance %u.",
			     bytes_text(&path), victim->owner);

	struct error *error =
		error_detail(error_new("40P01", "deadlock detected"), "%s", bytes_text(&detail));

	bytes_destroy(&detail);
	bytes_destroy(&path);
	return error;
}
