#include "sql/dictionary/autonomous.h"

#include "sql/dictionary/dictionary.h"

void autonomous_begin(struct autonomous *work, const struct dictionary *dictionary, uint32_t sid)
{
	lock_group_init(&work->locks, dictionary->dlm, LOCK_GROUP_TRANSACTION, sid);
	work->transaction = transaction_create(dictionary->engine, &work->locks, sid);
	work->arena = (struct arena){0};
}

struct error *autonomous_end(struct autonomous *work, struct error *error)
{
	if (!error)
		error = transaction_commit(work->transaction);
	if (error)
		error = error_first(error, transaction_rollback(work->transaction));
	transaction_release_snapshots(work->transaction);
	transaction_destroy(work->transaction);
	enqueue_release_all(&work->locks);
	arena_destroy(&work->arena);
	return error;
}
