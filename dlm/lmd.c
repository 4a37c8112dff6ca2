/*
 * LMD, the daemon that breaks deadlocks, and the calls by which it surveys the cluster.
 *
 * While a local session has waited for a while, LMD copies the contended queues of all masters and
 * looks for cycles. It acts only on a cycle whose youngest request is its own instance's, so a
 * cycle has one victim however many instances see it. First it asks the owners whether each lock of
 * the cycle is still as the masters told. A lock that is the same at both times was so in between,
 * and so there was a moment at which the whole cycle existed.
 */
#include "common/log.h"
#include "common/runtime.h"
#include "dlm/manager.h"
#include "dlm/report.h"
#include "dlm/wire.h"

#define SEARCH_INTERVAL (100 * MILLISECOND)
#define STATEMENT_SIZE 4096

/* ---- Answering ---- */

static void report_queues(struct dlm *dlm, bool blocks_too, struct survey *answer)
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		survey_add_table(answer, &partition->table, blocks_too);
		latch_release(&partition->latch);
	}
}

void enqueue_set_statement_source(struct dlm *dlm,
				  void (*describe)(void *context, uint32_t sid, char *text,
						   size_t size),
				  void *context)
{
	dlm->describe = describe;
	dlm->describe_context = context;
}

/* Answers with those of the locks that are this instance's and unchanged. */
static void confirm_own_locks(struct dlm *dlm, const struct survey *asked, struct survey *answer)
{
	for (size_t i = 0; i < asked->count; i++) {
		const struct lock_state *lock = &asked->entries[i].lock;
		char statement[STATEMENT_SIZE] = "";

		if (lock->owner != cgs_self(dlm->cgs))
			continue;

		struct partition *partition = partition_enter(dlm, lock->name);
		bool unchanged = survey_still_true(&partition->table, lock);

		partition_leave(partition);
		if (!unchanged)
			continue;
		if (dlm->describe && lock->wanted != LOCK_NONE)
			dlm->describe(dlm->describe_context, lock->party.sid, statement,
				      sizeof(statement));
		survey_add(answer, lock, statement);
	}
}

static struct error *answer_call(void *context, const struct cgs_message *request,
				 struct bytes *reply)
{
	struct survey asked = {0};
	struct survey answer = {0};
	enum survey_question question;
	struct error *error = wire_decode_survey(request->payload, &question, &asked);

	if (!error) {
		if (question == SURVEY_CONFIRM)
			confirm_own_locks(context, &asked, &answer);
		else
			report_queues(context, question == SURVEY_ALL_QUEUES, &answer);
		wire_encode_survey(SURVEY_ANSWER, &answer, reply);
	}
	survey_destroy(&asked);
	survey_destroy(&answer);
	return error;
}

/* ---- Asking ---- */

/* Gathers the answers of all members, or none. */
static void ask_members(struct dlm *dlm, const struct cgs_membership *membership,
			enum survey_question question, const struct survey *about,
			struct survey *answers)
{
	struct bytes replies[MAX_INSTANCES + 1] = {0};
	struct bytes request = {0};

	if (!membership->stable)
		return;
	wire_encode_survey(question, about, &request);

	struct error *error =
		cgs_call_each(dlm->cgs, membership->members, membership->incarnation,
			      CGS_SERVICE_LOCK_MANAGER, bytes_slice(&request), replies);

	FOR_EACH_INSTANCE(member, membership->members) {
		if (!error)
			error = wire_decode_survey(bytes_slice(&replies[member]), &question,
						   answers);
		bytes_destroy(&replies[member]);
	}
	bytes_destroy(&request);
	if (error)
		survey_destroy(answers);
	if (cgs_is_over(dlm->cgs, membership->incarnation))
		error_free(error);
	else
		log_and_free(error, "could not survey the cluster's locks");
}

void lmd_survey(struct dlm *dlm, bool blocks_too, struct survey *survey)
{
	struct cgs_membership membership = cgs_membership(dlm->cgs);

	ask_members(dlm, &membership, blocks_too ? SURVEY_ALL_QUEUES : SURVEY_ENQUEUE_QUEUES,
		    &(struct survey){0}, survey);
}

/* ---- Breaking deadlocks ---- */

struct round {
	struct dlm *dlm;
	struct cgs_membership membership;
};

static void examine_cycle(void *context, const struct survey *survey, const size_t *indexes,
			  size_t length)
{
	const struct round *round = context;
	struct survey cycle = {0};
	struct survey confirmed = {0};

	if (survey->entries[indexes[0]].lock.owner != cgs_self(round->dlm->cgs))
		return;
	for (size_t i = 0; i < length; i++)
		survey_add(&cycle, &survey->entries[indexes[i]].lock, NULL);
	ask_members(round->dlm, &round->membership, SURVEY_CONFIRM, &cycle, &confirmed);
	if (confirmed.count == cycle.count)
		enqueue_choose_victim(round->dlm, &cycle.entries[0].lock,
				      report_deadlock(&cycle, &confirmed));
	survey_destroy(&cycle);
	survey_destroy(&confirmed);
}

static void search(struct dlm *dlm)
{
	struct round round = {dlm, cgs_membership(dlm->cgs)};
	struct survey survey = {0};

	ask_members(dlm, &round.membership, SURVEY_ENQUEUE_QUEUES, &(struct survey){0}, &survey);
	deadlock_search(&survey, examine_cycle, &round);
	survey_destroy(&survey);
}

static bool has_waited_for(struct dlm *dlm, nanoseconds span)
{
	nanoseconds before = time_now() - span;
	bool found = false;

	for (size_t i = 0; i < PARTITION_COUNT && !found && atomic_load(&dlm->waits) > 0; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		found = enqueue_has_old_waiter(partition, before);
		latch_release(&partition->latch);
	}
	return found;
}

/* Each side writes its own word before it reads the other's, so one of them sees the other. */
void lmd_count_wait(struct dlm *dlm)
{
	atomic_fetch_add(&dlm->waits, 1);
	if (!atomic_load(&dlm->lmd_is_dormant))
		return;
	latch_acquire(&dlm->lmd_latch);
	wake_all(&dlm->lmd_idle);
	latch_release(&dlm->lmd_latch);
}

/* Until an interval after some session has begun to wait. Returns false when it is time to stop. */
static bool rest(struct dlm *dlm)
{
	struct wait wait = {.event = WAIT_LMD_IDLE};

	latch_acquire(&dlm->lmd_latch);
	atomic_store(&dlm->lmd_is_dormant, true);
	if (!dlm->lmd_stopping && atomic_load(&dlm->waits) == 0)
		wait_for(&dlm->lmd_idle, &dlm->lmd_latch, &wait);
	atomic_store(&dlm->lmd_is_dormant, false);
	wait.deadline = deadline_after(SEARCH_INTERVAL);
	if (!dlm->lmd_stopping)
		wait_for(&dlm->lmd_idle, &dlm->lmd_latch, &wait);

	bool stopping = dlm->lmd_stopping;

	latch_release(&dlm->lmd_latch);
	return !stopping;
}

static void run_lmd(void *argument)
{
	while (rest(argument)) {
		if (has_waited_for(argument, SEARCH_INTERVAL / 4))
			search(argument);
	}
}

void lmd_register(struct dlm *dlm)
{
	cgs_on_call(dlm->cgs, CGS_SERVICE_LOCK_MANAGER, answer_call, dlm);
}

void lmd_start(struct dlm *dlm)
{
	const struct task_options options = {
		.name = "LMD", .description = "lock manager daemon", .urgent = true};

	dlm->lmd = runtime_spawn(dlm->runtime, &options, run_lmd, dlm);
}

void lmd_stop(struct dlm *dlm)
{
	latch_acquire(&dlm->lmd_latch);
	dlm->lmd_stopping = true;
	wake_all(&dlm->lmd_idle);
	latch_release(&dlm->lmd_latch);
	task_join(dlm->lmd);
	dlm->lmd = NULL;
}

/* ---- For v$session ---- */

/* Holders come first in a survey. A cached lock is about to give way, and so does not count. */
static const struct lock_state *first_blocker(const struct survey *survey, size_t waiter)
{
	struct resource_name name = survey->entries[waiter].lock.name;

	for (size_t i = survey_resource_start(survey, waiter);
	     i < survey->count && resource_name_equal(survey->entries[i].lock.name, name); i++) {
		const struct lock_state *other = &survey->entries[i].lock;

		if (!(other->flags & LOCK_CACHED) && survey_blocks(survey, i, waiter))
			return other;
	}
	return NULL;
}

static bool is_listed(const struct enqueue_blocker *blockers, size_t count,
		      const struct lock_state *request)
{
	for (size_t i = 0; i < count; i++) {
		if (blockers[i].sid == request->party.sid)
			return true;
	}
	return false;
}

size_t enqueue_find_blockers(struct dlm *dlm, struct enqueue_blocker **blockers)
{
	struct survey survey = {0};
	size_t count = 0;

	if (atomic_load(&dlm->waits) > 0)
		lmd_survey(dlm, false, &survey);
	*blockers = xcalloc(survey.count + 1, sizeof(**blockers));
	for (size_t i = 0; i < survey.count; i++) {
		const struct lock_state *request = &survey.entries[i].lock;

		if (request->owner != cgs_self(dlm->cgs) || request->party.sid == 0 ||
		    request->wanted == LOCK_NONE)
			continue;

		const struct lock_state *blocker = first_blocker(&survey, i);

		if (blocker &&
		    !(request->party.alternatives && is_listed(*blockers, count, request)))
			(*blockers)[count++] = (struct enqueue_blocker){
				request->party.sid, blocker->owner, blocker->party.sid};
	}
	survey_destroy(&survey);
	return count;
}
