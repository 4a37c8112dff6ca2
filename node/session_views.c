#include "node/session_views.h"

#include "common/dedicated.h"
#include "common/statistics.h"
#include "common/view.h"
#include "dlm/enqueue.h"
#include "node/instance.h"
#include "node/sessions.h"
#include "sql/sql.h"

static struct view_value text_or_null(const char *text)
{
	return view_text(*text ? text : NULL);
}

static struct view_value event_of(const struct task_wait *wait)
{
	return view_text(wait->event == WAIT_EVENT_COUNT ? NULL : wait_event_name(wait->event));
}

static struct view_value class_of(const struct task_wait *wait)
{
	return view_text(wait->event == WAIT_EVENT_COUNT ? NULL : wait_event_class(wait->event));
}

static struct view_value state_of(const struct task_wait *wait)
{
	return view_text(wait->waiting ? "WAITING" : "WAITED KNOWN TIME");
}

static const struct view_column session_columns[] = {
	{"sid", VIEW_INTEGER},
	{"serial#", VIEW_INTEGER},
	{"username", VIEW_TEXT},
	{"status", VIEW_TEXT},
	{"server", VIEW_TEXT},
	{"machine", VIEW_TEXT},
	{"port", VIEW_INTEGER},
	{"program", VIEW_TEXT},
	{"logon_time", VIEW_TIMESTAMP},
	{"event", VIEW_TEXT},
	{"wait_class", VIEW_TEXT},
	{"state", VIEW_TEXT},
	{"wait_time_micro", VIEW_INTEGER},
	{"blocking_instance", VIEW_INTEGER},
	{"blocking_session", VIEW_INTEGER},
	{"sql_id", VIEW_TEXT},
	{"prev_sql_id", VIEW_TEXT},
};

struct session_scan {
	struct view_sink *sink;
	struct enqueue_blocker *blockers;
	size_t blocker_count;
};

static const char *status_of(const struct session *session)
{
	if (session->killed)
		return "KILLED";
	return atomic_load(&session->active) ? "ACTIVE" : "INACTIVE";
}

static void emit_session(const struct session *session, void *context)
{
	const struct session_scan *scan = context;
	struct view_value blocking_instance = VIEW_NULL, blocking_session = VIEW_NULL;
	struct task_wait wait = task_current_wait(session->task);
	struct sql_activity activity = {0};

	if (session->sql)
		sql_session_activity(session->sql, &activity);
	for (size_t i = 0; i < scan->blocker_count; i++) {
		if (scan->blockers[i].sid != session->sid)
			continue;
		blocking_instance = view_integer(scan->blockers[i].blocking_instance);
		if (scan->blockers[i].blocking_sid != 0)
			blocking_session = view_integer(scan->blockers[i].blocking_sid);
	}
	VIEW_EMIT(scan->sink, view_integer(session->sid), view_integer(session->serial),
		  view_text(session->user), view_text(status_of(session)),
		  view_text(task_is_dedicated(session->task) ? "DEDICATED" : "SHARED"),
		  view_text(session->peer.host), view_integer(session->peer.port),
		  text_or_null(activity.application_name), view_timestamp(session->logon_time),
		  event_of(&wait), class_of(&wait), state_of(&wait),
		  view_integer(wait.duration / MICROSECOND), blocking_instance, blocking_session,
		  text_or_null(activity.sql_id), text_or_null(activity.prev_sql_id));
}

static void scan_sessions(void *context, struct view_sink *sink)
{
	struct instance *instance = context;
	struct session_scan scan = {.sink = sink};

	scan.blocker_count = enqueue_find_blockers(instance->dlm, &scan.blockers);
	sessions_visit(instance->service.sessions, emit_session, &scan);
	free(scan.blockers);
}

static const struct view_column wait_columns[] = {
	{"sid", VIEW_INTEGER},
	{"event", VIEW_TEXT},
	{"p1", VIEW_INTEGER},
	{"p2", VIEW_INTEGER},
	{"wait_class", VIEW_TEXT},
	{"state", VIEW_TEXT},
	{"wait_time_micro", VIEW_INTEGER},
};

static void emit_wait(const struct session *session, void *context)
{
	struct view_sink *sink = context;
	struct task_wait wait = task_current_wait(session->task);

	VIEW_EMIT(sink, view_integer(session->sid), event_of(&wait), view_integer((int64_t)wait.p1),
		  view_integer((int64_t)wait.p2), class_of(&wait), state_of(&wait),
		  view_integer(wait.duration / MICROSECOND));
}

static void scan_waits(void *sessions, struct view_sink *sink)
{
	sessions_visit(sessions, emit_wait, sink);
}

static const struct view_column event_columns[] = {
	{"sid", VIEW_INTEGER},
	{"event", VIEW_TEXT},
	{"total_waits", VIEW_INTEGER},
	{"total_timeouts", VIEW_INTEGER},
	{"time_waited_micro", VIEW_INTEGER},
	{"wait_class", VIEW_TEXT},
};

static void emit_events(const struct session *session, void *context)
{
	struct view_sink *sink = context;

	for (enum wait_event event = 0; event < WAIT_EVENT_COUNT; event++) {
		struct wait_totals totals = waits_of_task(session->task, event);

		if (totals.waits == 0)
			continue;
		VIEW_EMIT(sink, view_integer(session->sid), view_text(wait_event_name(event)),
			  view_integer((int64_t)totals.waits),
			  view_integer((int64_t)totals.timeouts),
			  view_integer(totals.time_waited / MICROSECOND),
			  view_text(wait_event_class(event)));
	}
}

static void scan_events(void *sessions, struct view_sink *sink)
{
	sessions_visit(sessions, emit_events, sink);
}

static const struct view_column statistic_columns[] = {
	{"sid", VIEW_INTEGER},
	{"statistic#", VIEW_INTEGER},
	{"name", VIEW_TEXT},
	{"value", VIEW_INTEGER},
};

static void emit_statistics(const struct session *session, void *context)
{
	struct view_sink *sink = context;

	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		VIEW_EMIT(sink, view_integer(session->sid), view_integer(statistic),
			  view_text(stat_name(statistic)),
			  view_integer(stat_of_task(session->task, statistic)));
}

static void scan_statistics(void *sessions, struct view_sink *sink)
{
	sessions_visit(sessions, emit_statistics, sink);
}

static void scan_my_statistics(void *sessions, struct view_sink *sink)
{
	if (session_current())
		emit_statistics(session_current(), sink);
}

void session_views_register(struct instance *instance)
{
	struct sessions *sessions = instance->service.sessions;
	const struct view views[] = {
		{"v$session", VIEW_COLUMNS(session_columns), scan_sessions, instance},
		{"v$session_wait", VIEW_COLUMNS(wait_columns), scan_waits, sessions},
		{"v$session_event", VIEW_COLUMNS(event_columns), scan_events, sessions},
		{"v$sesstat", VIEW_COLUMNS(statistic_columns), scan_statistics, sessions},
		{"v$mystat", VIEW_COLUMNS(statistic_columns), scan_my_statistics, sessions},
	};

	for (size_t i = 0; i < ARRAY_SIZE(views); i++)
		view_register(&views[i]);
}
