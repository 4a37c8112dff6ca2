/* A session's life, and what it tells its client and other sessions. */
#include "sql/session.h"

#include "common/memory.h"
#include "common/task.h"
#include "sql/catalog/catalog.h"
#include "sql/parser/limits.h"
#include "sql/portal.h"

static struct error *check_interrupts(void *session)
{
	return yield_and_check();
}

struct error *sql_find_verifier(struct sql *sql, const char *user, char **verifier)
{
	struct edition *edition = NULL;

	TRY(dictionary_refresh(sql->dictionary, 0, &edition));
	const struct object *role = edition_find_role(edition, user);
	const Stored__Role *stored = role ? role->definition->role : NULL;

	*verifier = stored && stored->has_password_set ? xstrdup(stored->verifier) : NULL;
	edition_release(edition);
	return NULL;
}

static struct error *admit(const struct edition *edition, const struct sql_login *login,
			   uint32_t *id)
{
	if (strcmp(login->user, FIRST_USER) != 0) {
		const struct object *role = edition_find_role(edition, login->user);

		if (!role)
			return error_new("28000", "role \"%s\" does not exist", login->user);
		if (!role->definition->role->can_log_in)
			return error_new("28000", "role \"%s\" is not permitted to log in",
					 login->user);
		*id = role->relation.id;
	}
	if (strcmp(login->database, DATABASE_NAME) != 0)
		return error_hint(
			error_new("3D000", "database \"%s\" does not exist", login->database),
			"The database is named " DATABASE_NAME ".");
	return NULL;
}

struct error *sql_session_open(struct sql *sql, const struct sql_login *login,
			       struct sql_session **opened)
{
	struct edition *edition = NULL;
	uint32_t role = 0;

	TRY(dictionary_refresh(sql->dictionary, login->sid, &edition));
	struct error *error = admit(edition, login, &role);
	if (error) {
		edition_release(edition);
		return error;
	}

	struct sql_session *session = NEW(struct sql_session);
	session->sql = sql;
	session->edition = edition;
	session->role = role;
	session->sid = login->sid;
	session->user = xstrdup(login->user);
	session->client = login->client;
	session->context = (struct call_context){
		.arena = &session->scratch,
		.cache = call_cache_create(),
		.object_names = &catalog_object_names,
		.check_interrupts = check_interrupts,
		.session = session,
	};
	list_init(&session->portals);
	latch_init(&session->activity.latch, LATCH_SESSION_ACTIVITY);
	session_transaction_init(session);
	user_locks_init(session);
	settings_init(session);

	latch_acquire(&sql->latch);
	list_push_back(&sql->sessions, &session->link);
	latch_release(&sql->latch);
	*opened = session;
	return NULL;
}

void sql_session_close(struct sql_session *session)
{
	latch_acquire(&session->sql->latch);
	list_remove(&session->link);
	latch_release(&session->sql->latch);

	portals_destroy(session);
	session_transaction_destroy(session);
	user_locks_destroy(session);
	prepared_destroy_all(session);
	settings_destroy(session);
	session_forget_sequences(session);
	edition_release(session->edition);
	call_cache_destroy(session->context.cache);
	arena_destroy(&session->scratch);
	bytes_destroy(&session->encoded_row);
	client_converters_close(&session->converters);
	free(session->user);
	free(session);
}

bool session_skips_refresh(struct sql_session *session, const struct resolver *resolver)
{
	for (size_t i = 0; i < resolver->count; i++) {
		const struct object *object = resolver->dependencies[i].object;

		/* The right to read other users' statements may have been revoked. */
		if (!object->source || (session->role && shows_statements(&object->relation)))
			return false;
	}
	return resolver->count > 0 &&
	       dictionary_is_out_of_reach(session->sql->dictionary, session->edition);
}

void session_notice(struct sql_session *session, struct error *notice)
{
	if (session->settings.sends_notices)
		session->client->methods->notice(session->client, "NOTICE", notice);
	error_free(notice);
}

void session_warning(struct sql_session *session, struct error *warning)
{
	if (session->settings.sends_warnings)
		session->client->methods->notice(session->client, "WARNING", warning);
	error_free(warning);
}

void session_set_activity(struct sql_session *session, struct slice text, uint64_t sql_id)
{
	struct activity *activity = &session->activity;

	latch_acquire(&activity->latch);
	if (activity->sql_id)
		activity->previous_sql_id = activity->sql_id;
	activity->sql_id = sql_id;
	activity->text = text;
	latch_release(&activity->latch);
}

void sql_session_activity(struct sql_session *session, struct sql_activity *shown)
{
	struct activity *activity = &session->activity;

	latch_acquire(&activity->latch);
	format_sql_id(activity->sql_id, shown->sql_id);
	format_sql_id(activity->previous_sql_id, shown->prev_sql_id);
	text_copy(shown->application_name, sizeof(shown->application_name),
		  activity->application_name);
	latch_release(&activity->latch);
}

void session_forget_sequences(struct sql_session *session)
{
	free(session->drawn.values);
	session->drawn = (struct drawn_values){0};
}

struct error *error_unsupported(const char *what)
{
	return error_new("0A000", "%s is not supported", what);
}

struct error *session_signal(struct sql_session *session, uint32_t sid, uint32_t serial,
			     bool terminate, bool *found)
{
	const struct sql_cluster *cluster = &session->sql->cluster;

	*found = false;
	TRY(session_refresh(session));
	if (sid != session->sid)
		TRY(require_administrator(session, "cancel or end other sessions"));
	if (!cluster->signal_session)
		return error_unsupported("signalling a session without a listener");
	return cluster->signal_session(cluster->context, sid, serial, terminate, found);
}
