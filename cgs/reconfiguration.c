/* Reconfiguration: the one path of a join, a leave, a death and a cold start. Runs on LMON. */
#include "cgs/state.h"

struct attempt {
	struct cgs *cgs;
	struct cgs_reconfiguration outcome;
	enum phase phase;
	nanoseconds phase_started;
};

/* Charges the time since the last call to the phase that was running. */
static void begin_phase(struct attempt *attempt, enum phase phase)
{
	nanoseconds now = time_now();

	attempt->cgs->timeline.phases[attempt->phase] += now - attempt->phase_started;
	attempt->phase = phase;
	attempt->phase_started = now;
}

static struct error *run_hooks(struct cgs *cgs, enum cgs_step step,
			       const struct cgs_reconfiguration *outcome)
{
	for (size_t index = 0; index < MOST_HOOKS && cgs->hooks[step][index].hook; index++)
		TRY(cgs->hooks[step][index].hook(cgs->hooks[step][index].context, outcome));
	return NULL;
}

static struct error *run_step(struct attempt *attempt, enum phase phase, enum cgs_step step)
{
	begin_phase(attempt, phase);
	TRY(run_hooks(attempt->cgs, step, &attempt->outcome));
	if (step == CGS_STEP_PREPARE)
		messages_open(attempt->cgs);
	return cgs_barrier(attempt->cgs, attempt->outcome.incarnation);
}

static struct error *freeze(struct cgs *cgs)
{
	const struct cgs_reconfiguration ended = {.incarnation = cgs->incarnation,
						  .members = cgs->members};

	return run_hooks(cgs, CGS_STEP_FREEZE, &ended);
}

static void accept_decision(struct attempt *attempt)
{
	struct cgs *cgs = attempt->cgs;
	const struct decision *decision = &cgs->decision;
	instance_set veterans = decision->members & ~decision->joiners;

	attempt->outcome = (struct cgs_reconfiguration){
		.incarnation = decision->incarnation,
		.members = decision->members,
		.joiners = decision->joiners,
		.leavers = decision->leavers,
		.dead = decision->dead,
		.cold_start = veterans == 0,
		.recoverer = instance_set_first(veterans ? veterans : decision->members),
	};
	log_info("incarnation %llu is decided: members {%s}, joiners {%s}, leavers {%s}, dead {%s}",
		 (unsigned long long)decision->incarnation,
		 instance_set_format(decision->members).text,
		 instance_set_format(decision->joiners).text,
		 instance_set_format(decision->leavers).text,
		 instance_set_format(decision->dead).text);
	cgs->barriers = 0;
	incarnation_review(cgs);
}

static void enter_incarnation(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	FOR_EACH_INSTANCE(member, cgs->decision.members)
		text_copy(cgs->host_names[member], sizeof(cgs->host_names[member]),
			  cgs->census->slots[member].record.where.host_name);
	cgs->members = cgs->decision.members;
	cgs->incarnation = cgs->decision.incarnation;
	cgs->rolled_back_early = 0;
	latch_release(&cgs->latch);
}

static struct error *reconfigure(struct attempt *attempt)
{
	struct cgs *cgs = attempt->cgs;

	begin_phase(attempt, PHASE_FENCE);
	accept_decision(attempt);
	/*
	 * Invariant 8 of docs/architecture.md: no lock of the dead is granted, and none of their
	 * redo read, before this.
	 */
	TRY(fence_the_dead(cgs, attempt->outcome.recoverer));
	enter_incarnation(cgs);
	TRY(run_step(attempt, PHASE_REBUILD_LOCKS, CGS_STEP_PREPARE));
	TRY(run_step(attempt, PHASE_REBUILD_LOCKS, CGS_STEP_REBUILD_LOCKS));
	TRY(run_step(attempt, PHASE_CLAIM, CGS_STEP_CLAIM));
	TRY(run_step(attempt, PHASE_CLAIM, CGS_STEP_THAW_BLOCK_LOCKS));
	TRY(run_step(attempt, PHASE_APPLY_REDO, CGS_STEP_APPLY_REDO));
	TRY(run_step(attempt, PHASE_ADOPT, CGS_STEP_ADOPT));
	TRY(run_step(attempt, PHASE_ADOPT, CGS_STEP_THAW_ENQUEUES));
	return run_hooks(cgs, CGS_STEP_DONE, &attempt->outcome);
}

static void complete(struct attempt *attempt)
{
	struct cgs *cgs = attempt->cgs;
	struct timeline *timeline = &cgs->timeline;
	incarnation_t incarnation = attempt->outcome.incarnation;
	nanoseconds total = 0;
	char reason[CGS_TEXT_SIZE];

	timeline->outcome = attempt->outcome;
	timeline->finished_at = time_now();
	for (enum phase phase = 0; phase < PHASE_COUNT; phase++)
		total += timeline->phases[phase];
	describe_reason(&attempt->outcome, reason, sizeof(reason));
	log_info("incarnation %llu is complete after %lld ms: %s", (unsigned long long)incarnation,
		 (long long)(total / MILLISECOND), reason);
	stat_add(STAT_RECONFIGURATIONS, 1);

	latch_acquire(&cgs->latch);
	timeline->rolled_back_at = cgs->rolled_back_early;
	cgs->history[cgs->history_count++ % HISTORY_SIZE] = *timeline;
	cgs->completed = incarnation;
	cgs->stable = !cgs_is_over(cgs, incarnation) && cgs->spoiled != incarnation;
	wake_all(&cgs->changed);
	latch_release(&cgs->latch);
	*timeline = (struct timeline){0};
	heartbeat_publish(cgs);
}

static void wait_for_the_end(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	while (!cgs_is_over(cgs, cgs->decision.incarnation))
		wait_on(&cgs->changed, &cgs->latch, WAIT_LMON_IDLE);
	latch_release(&cgs->latch);
}

static struct error *reconfigure_until_failure(struct cgs *cgs)
{
	while (!cgs->stopping) {
		struct attempt attempt = {cgs, .phase = PHASE_VOTE, .phase_started = time_now()};

		if (cgs->timeline.started == 0)
			cgs->timeline.started = time_wall();
		TRY(freeze(cgs));
		TRY(vote(cgs));
		struct error *error = reconfigure(&attempt);

		begin_phase(&attempt, PHASE_VOTE);
		if (error && !cgs_is_over(cgs, attempt.outcome.incarnation))
			return error;
		if (error) {
			error_free(error);
			cgs->timeline.abandoned++;
			stat_add(STAT_RECONFIGURATIONS_ABANDONED, 1);
		} else {
			complete(&attempt);
			wait_for_the_end(cgs);
		}
	}
	return cgs_stopped_error();
}

/*
 * The layers above stop before cgs does. A hook that meets that is no reason not to leave cleanly.
 */
struct error *reconfigure_for_ever(struct cgs *cgs)
{
	struct error *error = reconfigure_until_failure(cgs);
	const struct wait wait = {.event = WAIT_CGS_STOP,
				  .deadline = deadline_after(PATIENCE * cgs->timeout)};

	latch_acquire(&cgs->latch);
	while (error_is(error, "57P01") && !cgs->stopping &&
	       wait_for(&cgs->changed, &cgs->latch, &wait) == WAKE_SIGNALLED)
		continue;
	latch_release(&cgs->latch);
	return error;
}

void cgs_note_rolled_back(struct cgs *cgs)
{
	nanoseconds now = time_now();

	latch_acquire(&cgs->latch);
	if (cgs->completed != cgs->incarnation)
		cgs->rolled_back_early = now;
	for (size_t index = 0; index < MIN(cgs->history_count, HISTORY_SIZE); index++) {
		struct timeline *timeline = &cgs->history[index];

		if (timeline->outcome.recoverer == cgs->self && timeline->rolled_back_at == 0)
			timeline->rolled_back_at = now;
	}
	latch_release(&cgs->latch);
}
