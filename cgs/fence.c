/* Fencing: getting a proof that each dead instance can no longer write to the image. */
#include <stdio.h>

#include "cgs/state.h"

#define AGENT_STATUS_OFF 2
#define AGENT_RETRY SECOND
/* A killed process has this long to drop its lock before its whole node is turned off. */
#define KILL_GRACE SECOND

/* One name=value a line. The action comes last, so that no option can replace it. */
static struct error *agent_input(const char *options, const char *plug, const char *action,
				 struct bytes *input)
{
	if (strpbrk(plug, "\r\n"))
		return error_new("22023", "its fence_plug has a line break");
	bytes_printf(input, "plug=%s\n", plug);
	for (const char *next = options; *next; next++) {
		if (next[0] == '%' && next[1] == 'p') {
			bytes_append_text(input, plug);
			next++;
		} else {
			bytes_append_byte(input, *next == ' ' ? '\n' : (uint8_t)*next);
		}
	}
	bytes_printf(input, "\naction=%s\n", action);
	return NULL;
}

static const char *last_line(struct bytes *output)
{
	while (output->size > 0 && output->data[output->size - 1] <= ' ')
		output->size--;
	const char *text = bytes_text(output);
	const char *line_break = strrchr(text, '\n');

	return line_break ? line_break + 1 : text;
}

static struct error *run_action(const struct fencing *fencing, const char *action, int expected)
{
	const struct parameters *parameters = fencing->cgs->parameters;
	const char *const arguments[] = {parameters->fence_agent, NULL};
	struct bytes input = {0};
	struct bytes output = {0};
	int status = 0;
	struct error *error = agent_input(parameters->fence_options, fencing->plug, action, &input);
	const struct program program = {
		.arguments = arguments,
		.input = bytes_slice(&input),
		.deadline = deadline_after(parameters->fence_timeout * MILLISECOND),
	};

	if (!error)
		error = program_run(&program, &status, &output);
	if (!error && status != expected)
		error = error_detail(error_new("58000", "%s exited with %d for action=%s",
					       parameters->fence_agent, status, action),
				     "%s", last_line(&output));
	bytes_destroy(&input);
	bytes_destroy(&output);
	return error;
}

static void agent_run(void *argument)
{
	struct fencing *fencing = argument;
	struct cgs *cgs = fencing->cgs;
	struct error *error = run_action(fencing, "off", 0);

	if (!error)
		error = run_action(fencing, "status", AGENT_STATUS_OFF);
	if (!error && !fencing->proof)
		fencing->proof = PROOF_AGENT;
	if (error && strcmp(fencing->failure, error->message) != 0) {
		text_copy(fencing->failure, sizeof(fencing->failure), error->message);
		log_and_free(error, "cannot fence instance %u", (unsigned)(fencing - cgs->fencing));
	} else {
		error_free(error);
	}
	fencing->agent_runs = false;
	fencing->next_run = deadline_after(AGENT_RETRY);
	lmon_notify(cgs);
}

/* Only a process whose lock we share is killed, since the lock must then be the proof. */
static void try_kill(struct cgs *cgs, instance_id victim, struct fencing *fencing)
{
	const struct whereabouts *here = &cgs->census->here;
	const struct whereabouts *where = &cgs->census->slots[victim].record.where;
	struct process_identity process = {
		.pid_namespace = where->pid_namespace,
		.start_time = where->start_time,
		.pid = where->pid,
	};

	fencing->kill_tried = true;
	if (!census_shares_lock(cgs->census, where) ||
	    where->pid_namespace != here->pid_namespace || where->pid == here->pid)
		return;
	memcpy(process.boot_id, where->lock.boot_id, sizeof(process.boot_id));
	log_warning("killing process %d of instance %u", where->pid, victim);
	struct error *error = process_kill(&process);

	fencing->killed = !error;
	if (fencing->killed)
		fencing->next_run = deadline_after(KILL_GRACE);
	log_and_free(error, "cannot kill instance %u", victim);
}

static bool is_own_plug(const struct cgs *cgs, const struct fencing *fencing)
{
	return strcmp(fencing->plug, cgs->census->here.plug) == 0;
}

/*
 * A process whose lock is in the image writes asynchronously, so it may be off while its last
 * writes are not. On this kernel its lock tells.
 */
static bool lock_outlasts_writes(const struct cgs *cgs, const struct whereabouts *where)
{
	return census_shares_lock(cgs->census, where) &&
	       memcmp(&where->lock, &where->image, sizeof(where->lock)) == 0;
}

/* Takes the next step against one instance. Returns the proof, if there is one by now. */
static enum proof pursue(struct cgs *cgs, instance_id victim)
{
	const struct slot_record *record = &cgs->census->slots[victim].record;
	struct fencing *fencing = &cgs->fencing[victim];
	generation_t generation = cgs->decision.generations[victim];

	/* The vote admits no successor that lacks a proof. */
	if (instance_set_has(cgs->decision.members, victim))
		return PROOF_SUCCESSOR;
	enum proof proof = census_proof(cgs->census, victim, generation);

	if (fencing->generation != generation) {
		/*
		 * An agent that is still at work on an earlier process proves nothing of this one.
		 */
		if (fencing->agent_runs || record->generation != generation)
			return proof;
		*fencing = (struct fencing){.cgs = cgs, .generation = generation};
		text_copy(fencing->plug, sizeof(fencing->plug), record->where.plug);
	}
	if (!fencing->proof)
		fencing->proof = proof == PROOF_LOCK && fencing->killed ? PROOF_KILL : proof;
	/* A container's lock is freed by the agent, a moment before the agent reports. */
	if (fencing->proof == PROOF_LOCK && fencing->agent_runs)
		fencing->proof = PROOF_AGENT_AND_LOCK;
	if (fencing->proof == PROOF_AGENT && !proof && lock_outlasts_writes(cgs, &record->where))
		return PROOF_NONE;
	if (fencing->proof)
		return fencing->proof;
	if (!fencing->kill_tried)
		try_kill(cgs, victim, fencing);
	if (cgs->parameters->fence_agent[0] && !is_own_plug(cgs, fencing) && !fencing->agent_runs &&
	    time_now() >= fencing->next_run && !census_will_prove(cgs->census, victim)) {
		fencing->agent_runs = true;
		cgs_spawn(cgs, (struct task_options){.name = "fence agent"}, agent_run, fencing);
	}
	return PROOF_NONE;
}

static void explain_wait(struct cgs *cgs, instance_id victim)
{
	const struct fencing *fencing = &cgs->fencing[victim];
	const char *state = "no fence_agent is set";
	char text[CGS_TEXT_SIZE];

	if (fencing->generation != cgs->decision.generations[victim])
		state = "a second process took its slot, so its host is unknown";
	else if (fencing->proof == PROOF_AGENT)
		state = "the agent reports it off, and it still holds its lock";
	else if (fencing->failure[0])
		state = fencing->failure;
	else if (fencing->agent_runs)
		state = "the fence agent is running";
	else if (fencing->killed)
		state = "it was killed, and still holds its lock";
	else if (cgs->parameters->fence_agent[0] && is_own_plug(cgs, fencing))
		state = "it has the fence_plug of this instance, so the agent is not run";
	snprintf(text, sizeof(text),
		 "proof that instance %u is fenced (%.150s); if it is off, run: paraserv fence %u "
		 "--confirm",
		 victim, state, victim);
	lmon_waits_for(cgs, text);
}

static struct error *gather_proofs(struct cgs *cgs, struct bytes *proofs)
{
	instance_set unproved = cgs->decision.dead;
	nanoseconds since = time_now();

	for (;;) {
		FOR_EACH_INSTANCE(victim, unproved) {
			enum proof proof = pursue(cgs, victim);

			if (!proof)
				continue;
			unproved &= ~instance_bit(victim);
			log_info("instance %u is fenced: %s", victim, proof_name(proof));
			bytes_printf(proofs, "%s%u: %s", proofs->size ? ", " : "", victim,
				     proof_name(proof));
		}
		if (!unproved)
			return NULL;
		explain_wait(cgs, instance_set_first(unproved));
		TRY(lmon_pause(cgs, since, WAIT_CGS_FENCE));
		TRY(cgs_check(cgs, cgs->decision.incarnation));
		TRY(lmon_read_slots(cgs));
	}
}

/*
 * Whatever the proof was, an agent's "off" must not reach a successor that has rejoined. The agent
 * may be one that this instance started as the recoverer of an abandoned reconfiguration.
 */
static struct error *outwait_agents(struct cgs *cgs)
{
	nanoseconds since = time_now();
	char text[CGS_TEXT_SIZE];

	for (instance_id victim = 1; victim <= MAX_INSTANCES; victim++) {
		while (cgs->fencing[victim].agent_runs) {
			snprintf(text, sizeof(text), "the end of the fence agent for instance %u",
				 victim);
			lmon_waits_for(cgs, text);
			TRY(lmon_pause(cgs, since, WAIT_CGS_FENCE));
			TRY(cgs_check(cgs, cgs->decision.incarnation));
		}
	}
	return NULL;
}

struct error *fence_the_dead(struct cgs *cgs, instance_id recoverer)
{
	struct bytes proofs = {0};
	struct error *error = cgs_check(cgs, cgs->decision.incarnation);

	if (!error && recoverer == cgs->self)
		error = gather_proofs(cgs, &proofs);
	if (!error)
		error = outwait_agents(cgs);
	lmon_waits_for(cgs, NULL);
	if (!error)
		error = barrier_with_note(cgs, cgs->decision.incarnation, bytes_text(&proofs));
	bytes_destroy(&proofs);
	return error;
}
