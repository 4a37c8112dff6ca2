/*
 * The vote. Each instance writes whom it reaches into its heartbeat, and works out the winning side
 * from everyone's. That side's first instance proposes it in a ballot. Time-outs here only choose
 * what is proposed: the ballot and the fence keep the image safe whatever they choose.
 */
#include <stdio.h>

#include "cgs/side.h"
#include "cgs/state.h"

/* The slots as one reading shows them. The sets hold only processes that are alive. */
struct tally {
	instance_set veterans;	/* voting members of the last decision that have served */
	instance_set novices;	/* its other voting members */
	instance_set joiners;	/* voters that are not its members */
	instance_set undecided; /* its members that do not vote yet */
	struct reach linked;
	struct reach reachable;
};

struct election {
	nanoseconds started;
	nanoseconds split_since; /* when all had voted and were not all connected, or 0 */
	nanoseconds changed_at;	 /* when the votes last changed */
	struct reach reachable;
};

static bool is_member(const struct cgs *cgs)
{
	return cgs->decision.incarnation != 0;
}

/*
 * The short limit is for a peer that has sat out the network's time-out already, or that closed its
 * connection and has no lock to tell whether it died. One that closed it and holds its lock is
 * probably leaving.
 */
static nanoseconds silence_limit(const struct cgs *cgs, instance_id instance)
{
	const struct peer *peer = &cgs->peers[instance];
	bool shares_lock =
		census_shares_lock(cgs->census, &cgs->census->slots[instance].record.where);

	if (peer->link)
		return PATIENCE * cgs->timeout;
	if (is_member(cgs) && (peer->timed_out || !shares_lock))
		return cgs->timeout / 3;
	return cgs->timeout;
}

static bool is_silent(const struct cgs *cgs, instance_id instance)
{
	return cgs->census->still_for[instance] >= silence_limit(cgs, instance);
}

static void count_votes(const struct cgs *cgs, struct tally *tally)
{
	const struct census *census = cgs->census;

	*tally = (struct tally){0};
	FOR_EACH_INSTANCE(instance, census->used) {
		const struct slot *slot = &census->slots[instance];
		instance_set bit = instance_bit(instance);
		bool member = (census->last.members & bit) &&
			      census->last.generations[instance] == slot->record.generation;
		bool condemned = (census->last.dead & ~census->last.members & bit) &&
				 census->last.generations[instance] == slot->record.generation;

		if (instance != cgs->self &&
		    (condemned || census_is_gone(census, instance) || is_silent(cgs, instance)))
			continue;
		/* Admission in a cold start vouches that the predecessor is gone. */
		if (census_is_displaced(census, instance))
			continue;
		/* A joiner's vote does not depend on the incarnation that it last read of. */
		if (member ? slot->heartbeat.voting_for != cgs->voting_for
			   : slot->heartbeat.voting_for == 0) {
			tally->undecided |= member ? bit : 0;
			continue;
		}
		tally->linked.of[instance] = slot->heartbeat.linked;
		tally->reachable.of[instance] = slot->heartbeat.reachable;
		if (!member)
			tally->joiners |= bit;
		else if (slot->heartbeat.completed > 0)
			tally->veterans |= bit;
		else
			tally->novices |= bit;
	}
}

/* Fills in who is dead and who left, given the members of the last decision that go on. */
static void account_for_the_rest(const struct census *census, instance_set survivors,
				 struct decision *next)
{
	const struct decision *last = &census->last;

	if (census->completed < last->incarnation) {
		next->dead = last->dead;
		next->leavers = last->leavers;
	}
	FOR_EACH_INSTANCE(instance, last->members & ~survivors) {
		if (census_has_left(census, instance))
			next->leavers |= instance_bit(instance);
		else
			next->dead |= instance_bit(instance);
	}
	FOR_EACH_INSTANCE(instance, next->dead)
		next->generations[instance] = last->generations[instance];
}

/*
 * Those that serve clients choose the side, and nobody else can outvote them. A new process of a
 * departed instance waits until its predecessor is recovered, if there is anyone else to do that.
 * Returns the joiners that could be admitted.
 */
static instance_set draft(const struct census *census, const struct tally *tally,
			  struct decision *next)
{
	instance_set veterans = side_extend(&tally->reachable, 0, tally->veterans);
	instance_set survivors = side_extend(&tally->reachable, veterans, tally->novices);
	instance_set admissible = tally->joiners;

	*next = (struct decision){.incarnation = census->last.incarnation + 1};
	account_for_the_rest(census, survivors, next);
	if (veterans)
		admissible &= ~(next->dead | next->leavers);
	next->members = side_extend(&tally->reachable, survivors, admissible);
	next->joiners = next->members & ~veterans;
	next->leavers &= ~(next->members | next->dead);
	FOR_EACH_INSTANCE(member, next->members)
		next->generations[member] = census->slots[member].record.generation;
	return admissible;
}

/* Who is left out, and might not be once connections and the monitor have caught up. */
static instance_set worth_waiting_for(const struct tally *tally, const struct decision *next,
				      instance_set admissible)
{
	instance_set voters = tally->veterans | tally->novices;
	instance_set survivors = next->members & voters;

	FOR_EACH_INSTANCE(joiner, admissible) {
		if ((survivors & ~tally->reachable.of[joiner]) == 0)
			voters |= instance_bit(joiner);
	}
	return voters & ~next->members;
}

/*
 * A split is believed once the votes have stood still for a while, since not all notice it at one
 * moment. If members are split by the monitor alone, it may only have missed a beat.
 */
static bool split_has_settled(const struct cgs *cgs, struct election *election,
			      const struct tally *tally)
{
	instance_set members = tally->veterans | tally->novices;
	nanoseconds now = time_now();
	nanoseconds grace = cgs->timeout / 4;

	if (!election->split_since)
		election->split_since = election->changed_at = now;
	if (memcmp(&election->reachable, &tally->reachable, sizeof(tally->reachable)) != 0)
		election->changed_at = now;
	election->reachable = tally->reachable;
	if (side_is_connected(&tally->linked, members) &&
	    !side_is_connected(&tally->reachable, members))
		grace = cgs->timeout;
	return now - election->changed_at >= grace ||
	       now - election->split_since >= 2 * cgs->timeout;
}

static void wait_for_instances(struct cgs *cgs, const char *what, instance_set instances)
{
	char text[CGS_TEXT_SIZE];

	snprintf(text, sizeof(text), "%s %s", what, instance_set_format(instances).text);
	lmon_waits_for(cgs, text);
}

static void ask_to_join(struct cgs *cgs, const struct tally *tally)
{
	instance_set serving = tally->undecided | tally->veterans | tally->novices;
	instance_set cut_off = serving & ~reachable_instances(cgs);
	const struct slot_heartbeat *published = &cgs->census->slots[cgs->self].heartbeat;

	if (cut_off) {
		wait_for_instances(cgs, "a way to reach the live members", cut_off);
		return;
	}
	wait_for_instances(cgs, "admission by the members", serving);
	/* They will judge by the slot, so it must say so first. */
	if ((serving & ~published->reachable) == 0)
		outbox_send(cgs, serving,
			    (struct frame){.kind = FRAME_JOIN,
					   .incarnation = cgs->census->last.incarnation});
}

static struct error *propose(struct cgs *cgs, const struct decision *proposal)
{
	bool decided;

	TRY(ballot_propose(cgs->census, cgs->self, &cgs->record, proposal, &decided));
	if (decided)
		outbox_send(cgs, linked_instances(cgs) & ~instance_bit(cgs->self),
			    (struct frame){.kind = FRAME_NUDGE});
	else
		task_sleep((nanoseconds)random_below(20 * MILLISECOND));
	lmon_notify(cgs);
	return NULL;
}

static struct error *consider_votes(struct cgs *cgs, struct election *election)
{
	struct tally tally;
	struct decision next;

	count_votes(cgs, &tally);
	if (instance_set_has(tally.undecided, cgs->self))
		return NULL;
	if (tally.undecided && !is_member(cgs)) {
		ask_to_join(cgs, &tally);
		return NULL;
	}
	if (tally.undecided && time_now() - election->started < PATIENCE * cgs->timeout) {
		wait_for_instances(cgs, "the vote of instance", tally.undecided);
		return NULL;
	}

	instance_set missing = worth_waiting_for(&tally, &next, draft(cgs->census, &tally, &next));

	if (!missing) {
		election->split_since = 0;
	} else if (!split_has_settled(cgs, election, &tally)) {
		wait_for_instances(cgs, "a connection between all voters and instance", missing);
		return NULL;
	}
	instance_set veterans = next.members & ~next.joiners;

	if (instance_set_first(veterans ? veterans : next.members) == cgs->self)
		return propose(cgs, &next);
	if (next.members)
		wait_for_instances(cgs, "the ballot of the side", next.members);
	return NULL;
}

/* Dials whoever may be alive. Where one host is all there is, a joiner refuses a foreign lock. */
static struct error *reach_out(struct cgs *cgs)
{
	const struct census *census = cgs->census;

	FOR_EACH_INSTANCE(instance, census->used & ~instance_bit(cgs->self)) {
		const struct whereabouts *where = &census->slots[instance].record.where;

		if (census_is_gone(census, instance))
			continue;
		if (!census->here.one_host || census_shares_lock(census, where))
			link_dial(cgs, instance);
		else if (!is_member(cgs) && instance_set_has(census->beating, instance))
			return census_foreign_lock_error(census, instance, where);
	}
	return NULL;
}

/* Sets `admitted` if the newest decision is one for this process to carry out. */
static struct error *heed_decision(struct cgs *cgs, bool *admitted)
{
	const struct decision *last = &cgs->census->last;
	bool named = last->generations[cgs->self] == cgs->record.generation;

	*admitted = false;
	if (!is_member(cgs) && census_is_displaced(cgs->census, cgs->self))
		return error_detail(
			error_new("55006", "instance %u was started twice", cgs->self),
			"Incarnation %llu names another process, which may still be running.",
			(unsigned long long)last->incarnation);
	if (last->incarnation == cgs->decision.incarnation)
		return NULL;
	*admitted = named && instance_set_has(last->members, cgs->self);
	if (*admitted || (!named && !is_member(cgs)))
		return NULL;
	return error_detail(
		error_new("57P02", "instance %u was evicted from the cluster", cgs->self),
		"Incarnation %llu has the members %s.", (unsigned long long)last->incarnation,
		instance_set_format(last->members).text);
}

static void cast_vote(struct cgs *cgs, incarnation_t incarnation)
{
	if (cgs->voting_for == incarnation)
		return;
	cgs->voting_for = incarnation;
	heartbeat_publish(cgs);
}

/*
 * What an earlier vote saw of the heartbeats says nothing about the time since. What the claim saw
 * counts only towards a proof: a host that booted with ours was silent in its own claim meanwhile.
 */
static void forget_stillness(struct cgs *cgs)
{
	FOR_EACH_INSTANCE(instance, cgs->census->used) {
		if (is_member(cgs) || !census_will_prove(cgs->census, instance))
			cgs->census->still_for[instance] = 0;
	}
	cgs->beats_counted = cgs->beats;
}

struct error *vote(struct cgs *cgs)
{
	struct election election = {.started = time_now()};
	bool admitted;

	forget_stillness(cgs);
	cast_vote(cgs, cgs->census->last.incarnation + 1);
	for (;;) {
		TRY(lmon_read_slots(cgs));
		TRY(heed_decision(cgs, &admitted));
		if (admitted)
			break;
		cast_vote(cgs, cgs->census->last.incarnation + 1);
		TRY(reach_out(cgs));
		TRY(consider_votes(cgs, &election));
		TRY(lmon_pause(cgs, election.started, WAIT_CGS_VOTE));
	}
	cgs->decision = cgs->census->last;
	cast_vote(cgs, 0);
	lmon_waits_for(cgs, NULL);
	return NULL;
}
