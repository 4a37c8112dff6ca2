/*
 * A work queue, served with FOR UPDATE SKIP LOCKED. No job is taken twice or lost, and none is
 * skipped that nobody has. Meanwhile the table's locks are turned off and on.
 */
#include <inttypes.h>

#include "tests/sim/claims.h"
#include "tests/sim/workload.h"

#define MOST_JOBS 1000

enum job_state {
	JOB_PERHAPS,
	JOB_WAITING,
	JOB_DONE
};

struct job {
	enum job_state state;
	nanoseconds waiting_since;
	struct list claims;
};

static struct {
	struct job jobs[MOST_JOBS];
	int job_count;
	/* A worker counts as ended once its transaction's end was acknowledged. */
	uint64_t workers_started, workers_ended;
	bool is_administered;
} queue;

static bool set_up(struct client *client)
{
	return client_run(client, "DROP TABLE IF EXISTS jobs") &&
	       client_run(client, "CREATE TABLE jobs (id int PRIMARY KEY)%s",
			  one_in(4) ? " WITH (gc_locks = 1)" : "");
}

static void add_jobs(struct client *client)
{
	int first = queue.job_count, count = (int)draw_between(1, 4);

	for (int id = first; id < first + count; id++) {
		queue.jobs[id].state = JOB_PERHAPS;
		list_init(&queue.jobs[id].claims);
	}
	queue.job_count += count;
	if (!client_run(client, "INSERT INTO jobs SELECT generate_series(%d, %d)", first,
			first + count - 1))
		return;
	/* A worker may have been quicker than the answer. */
	for (struct job *job = &queue.jobs[first]; job < &queue.jobs[first + count]; job++) {
		if (list_is_empty(&job->claims)) {
			job->state = JOB_WAITING;
			job->waiting_since = world.now;
		}
	}
}

static void require_none_skipped(const struct client *client, int end, nanoseconds sent)
{
	for (int id = 0; id < end; id++)
		REQUIRE(queue.jobs[id].state != JOB_WAITING || queue.jobs[id].waiting_since >= sent,
			"instance %u skips job %d, which nobody has", client->instance, id);
}

static struct claim *take(struct client *client, int64_t id)
{
	REQUIRE(id >= 0 && id < queue.job_count, "nobody has added job %" PRId64, id);
	struct claim *claim = claim_open(&queue.jobs[id].claims, "a job", client);

	REQUIRE(queue.jobs[id].state != JOB_DONE || !claim_is_certain(claim),
		"job %" PRId64 " is taken, and was done before", id);
	claim_granted(claim, MODE_EX);
	return claim;
}

static bool do_job(struct client *client, int id)
{
	struct job *job = &queue.jobs[id];
	struct claim *claim = take(client, id);

	dawdle();
	bool worked = client_run(client, "DELETE FROM jobs WHERE id = %d", id);

	REQUIRE(!worked || client_affected(client) == 1, "job %d is gone from under its lock", id);
	dawdle();
	claim->held = 0;
	if (!worked || one_in(6))
		return client_run(client, "ROLLBACK");
	REQUIRE(job->state != JOB_DONE || !claim_is_certain(claim), "job %d is done twice", id);
	if (job->state != JOB_DONE)
		job->state = JOB_PERHAPS;
	if (client_commit(client) != OUTCOME_COMMITTED)
		return false;
	REQUIRE(job->state != JOB_DONE, "job %d is done twice", id);
	job->state = JOB_DONE;
	return true;
}

static void work(struct client *client)
{
	uint64_t number = queue.workers_started++;
	bool began_alone = number == queue.workers_ended, has_ended = false;
	nanoseconds sent = world.now;

	if (client_run(client,
		       "BEGIN; SELECT id FROM jobs ORDER BY id LIMIT 1 FOR UPDATE SKIP LOCKED")) {
		int id = client->row_count ? (int)client_integer(client, 0, 0) : queue.job_count;

		if (began_alone && queue.workers_started == number + 1)
			require_none_skipped(client, id, sent);
		has_ended = client->row_count ? do_job(client, id) : client_run(client, "COMMIT");
	}
	if (has_ended)
		queue.workers_ended++;
	else
		client_disconnect(client);
}

/* One client at a time, so that it knows which setting its DDL meets. */
static void switch_table_locks(struct client *client)
{
	bool enables = one_in(3);

	queue.is_administered = client->never_hangs_up = true;
	if (client_run(client, "ALTER TABLE jobs SET (table_lock = %s)",
		       enables ? "true" : "false") &&
	    !enables) {
		struct client other = client_elsewhere(client);

		other.tolerated = "55000";
		other.never_hangs_up = true;
		client_connect(&other);
		REQUIRE(!client_run(&other, "TRUNCATE jobs"),
			"instance %u allows DDL on a table without table locks", other.instance);
		client_disconnect(&other);
	}
	queue.is_administered = client->never_hangs_up = false;
}

static void step(struct client *client)
{
	if (!queue.is_administered && one_in(20))
		switch_table_locks(client);
	else if (queue.job_count < MOST_JOBS - 4 && one_in(3))
		add_jobs(client);
	else
		work(client);
}

static void verify(struct client *client)
{
	size_t row = 0;

	client_insist(client, "SELECT id FROM jobs ORDER BY id FOR UPDATE");
	for (int id = 0; id < queue.job_count; id++) {
		bool is_there = row < client->row_count && client_integer(client, row, 0) == id;

		REQUIRE(queue.jobs[id].state != (is_there ? JOB_DONE : JOB_WAITING),
			"invariant 4: job %d %s", id,
			is_there ? "was done, and is back" : "is lost");
		row += is_there;
	}
	REQUIRE(row == client->row_count, "the queue has a job that nobody added");
}

const struct workload queue_workload = {"queue", set_up, step, verify};
