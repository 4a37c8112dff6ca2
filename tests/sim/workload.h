/* A workload runs SQL through clients, and holds every answer against a model of its own. */
#pragma once

#include <stdio.h>

#include "tests/sim/client.h"
#include "tests/sim/faults.h"

#define MOST_CLIENTS 160

struct workload {
	const char *name;
	/* Returns false to be run again from the start, as after a crash. */
	bool (*set_up)(struct client *client);
	/* One transaction, on a connected client. Many clients do this at once. */
	void (*step)(struct client *client);
	/* Once all steps have ended and the faults with them. */
	void (*verify)(struct client *client);
	/* Before anything starts. May be NULL. */
	void (*tune)(struct parameters *parameters);
};

extern const struct workload bank_workload, lists_workload, index_workload, ddl_workload,
	locks_workload, mixed_workload, queue_workload, counters_workload, undo_workload;

/* Whatever it returns, finish_prepared must follow: after a failure the name may exist too. */
bool prepare_transaction(struct client *client, const char *name);
/*
 * From another instance, again and again until the name is gone. Returns whether all went smoothly,
 * so that the transaction's locks are known to be free.
 */
bool finish_prepared(const struct client *preparer, const char *name, bool is_prepared,
		     bool commits);

struct table_options {
	char text[96];
};

/* Often none; else hashed lock elements, or a short transaction list. */
static inline struct table_options draw_table_options(void)
{
	struct table_options options = {""};

	if (one_in(4)) {
		int locks = (int)DRAW_FROM(1, 3, 16);

		snprintf(options.text, sizeof(options.text), " WITH (gc_locks = %d, gc_group = %d)",
			 locks, (int)DRAW_FROM(1, 4));
	} else if (one_in(4)) {
		text_copy(options.text, sizeof(options.text),
			  " WITH (initrans = 1, maxtrans = 2, fillfactor = 100)");
	}
	return options;
}

/* Commits, or now and then rolls back; always rolls back if the work failed. */
static inline enum outcome end_transaction(struct client *client, bool worked)
{
	return worked && !one_in(8) ? client_commit(client) : client_roll_back(client);
}

/* Keeps a transaction open for a while, so that others meet its rows. */
static inline void dawdle(void)
{
	if (one_in(6))
		task_sleep(draw_scaled(100 * MICROSECOND, 20 * MILLISECOND));
}
