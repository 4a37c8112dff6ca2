/* The layer's life cycle. */
#include "common/runtime.h"
#include "sql/cache/library_cache.h"
#include "sql/catalog/catalog.h"
#include "sql/dictionary/sequence.h"
#include "sql/dictionary/sweeper.h"
#include "sql/session.h"
#include "sql/types/text.h"

/* For the lock manager: the text of the statement that a session is running. */
static void copy_running_text(void *context, uint32_t sid, char *text, size_t capacity)
{
	struct sql *sql = context;

	text[0] = '\0';
	latch_acquire(&sql->latch);
	LIST_FOR_EACH(session, &sql->sessions, struct sql_session, link) {
		if (session->sid != sid)
			continue;
		latch_acquire(&session->activity.latch);
		struct slice running = session->activity.text;
		size_t size = text_clip(value_bytes(running.data, running.size), capacity - 1).size;
		if (size > 0)
			memcpy(text, running.data, size);
		text[size] = '\0';
		latch_release(&session->activity.latch);
	}
	latch_release(&sql->latch);
}

struct sql *sql_create(struct runtime *runtime, struct dlm *dlm, struct engine *engine)
{
	struct sql *sql = NEW(struct sql);

	sql->dlm = dlm;
	sql->engine = engine;
	latch_init(&sql->latch, LATCH_SQL_SESSIONS);
	list_init(&sql->sessions);
	sql->dictionary = dictionary_create(dlm, engine);
	sql->sequences = sequences_create(sql->dictionary);
	sql->sweeper = sweeper_create(sql->dictionary);
	sql->library = library_cache_create(current_parameters()->shared_pool_size);
	sql->functions = catalog_functions_create();
	catalog_register_views(sql->dictionary);
	table_locks_register(dlm);
	user_locks_register(dlm);
	enqueue_set_statement_source(dlm, copy_running_text, sql);
	return sql;
}

void sql_set_cluster(struct sql *sql, const struct sql_cluster *cluster)
{
	sql->cluster = *cluster;
}

struct error *sql_open(struct sql *sql)
{
	catalog_add_relations(sql->dictionary->fixed);
	TRY(dictionary_open(sql->dictionary));
	sweeper_start(sql->sweeper);
	return NULL;
}

void sql_stop(struct sql *sql)
{
	sweeper_stop(sql->sweeper);
}

void sql_destroy(struct sql *sql)
{
	ASSERT(list_is_empty(&sql->sessions));
	catalog_functions_destroy(sql->functions);
	library_cache_destroy(sql->library);
	sweeper_destroy(sql->sweeper);
	sequences_destroy(sql->sequences);
	dictionary_destroy(sql->dictionary);
	free(sql);
}
