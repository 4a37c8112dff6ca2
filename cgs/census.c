#include "cgs/census.h"

#include "common/runtime.h"

const char *proof_name(enum proof proof)
{
	static const char *const names[] = {
		[PROOF_NONE] = "nothing",      [PROOF_CLOSED] = "closed slot",
		[PROOF_SUCCESSOR] = "restart", [PROOF_LOCK] = "slot lock",
		[PROOF_OPERATOR] = "operator", [PROOF_REBOOT] = "reboot",
		[PROOF_COPY] = "copied image", [PROOF_KILL] = "pidfd and slot lock",
		[PROOF_AGENT] = "fence agent", [PROOF_AGENT_AND_LOCK] = "fence agent and slot lock",
	};

	return names[proof];
}

struct census *census_create(struct voting_area area, struct file *lock_file, bool one_host,
			     nanoseconds timeout)
{
	const struct env *env = current_env();
	struct census *census = NEW(struct census);
	struct whereabouts *here = &census->here;

	census->area = area;
	census->lock_file = lock_file;
	census->timeout = timeout;
	if (lock_file)
		here->lock = lock_file->identity;
	here->image = area.image->identity;
	here->image_is_device = area.image->is_block_device;
	here->one_host = one_host;
	here->pid = env->process.pid;
	here->pid_namespace = env->process.pid_namespace;
	here->start_time = env->process.start_time;
	memcpy(here->machine_id, env->machine_id, sizeof(here->machine_id));
	text_copy(here->host_name, sizeof(here->host_name), env->host_name);
	return census;
}

static bool same_file(const struct file_identity *a, const struct file_identity *b)
{
	return memcmp(a, b, sizeof(*a)) == 0;
}

static bool same_boot(const struct whereabouts *a, const struct whereabouts *b)
{
	return memcmp(a->image.boot_id, b->image.boot_id, sizeof(a->image.boot_id)) == 0;
}

/* Under another kernel a file is known to be another only if neither side spans hosts. */
static bool ran_on_another_file(const struct census *census, const struct whereabouts *where)
{
	const struct whereabouts *here = &census->here;

	if (here->image_is_device || where->image_is_device)
		return false;
	if (same_boot(here, where))
		return !same_file(&here->image, &where->image);
	return here->one_host && where->one_host;
}

bool census_ran_before_reboot(const struct census *census, const struct whereabouts *where)
{
	static const uint8_t unknown[sizeof(where->machine_id)];

	return !same_boot(&census->here, where) &&
	       memcmp(where->machine_id, unknown, sizeof(unknown)) != 0 &&
	       memcmp(where->machine_id, census->here.machine_id, sizeof(unknown)) == 0;
}

bool census_shares_lock(const struct census *census, const struct whereabouts *where)
{
	return census->lock_file && same_file(&census->here.lock, &where->lock) &&
	       !ran_on_another_file(census, where);
}

static void observe_heartbeat(struct census *census, instance_id instance, struct slot *fresh,
			      nanoseconds elapsed)
{
	const struct slot *old = &census->slots[instance];
	bool same_process = old->record.generation == fresh->record.generation;

	if (fresh->heartbeat.generation != fresh->record.generation)
		fresh->heartbeat = same_process ? old->heartbeat : (struct slot_heartbeat){0};
	if (!same_process) {
		census->still_for[instance] = 0;
		census->beating &= ~instance_bit(instance);
	} else if (fresh->heartbeat.count != old->heartbeat.count) {
		census->still_for[instance] = 0;
		census->beating |= instance_bit(instance);
	} else {
		census->still_for[instance] += elapsed;
	}
}

/* A process takes its lock before it writes its record, so the lock is tested after the reading. */
static struct error *observe_lock(struct census *census, instance_id instance)
{
	bool held = true;

	if (census_shares_lock(census, &census->slots[instance].record.where))
		TRY(file_test_lock(census->lock_file, slot_offset(census->area, instance), 1,
				   &held));
	census->unlocked &= ~instance_bit(instance);
	if (!held)
		census->unlocked |= instance_bit(instance);
	return NULL;
}

static struct error *read_once(struct census *census, unsigned count, nanoseconds elapsed)
{
	struct slot *slots = xmalloc(count * sizeof(*slots));
	struct error *error = slots_read(census->area, 1, count, slots);

	for (instance_id instance = 1; instance <= count && !error; instance++) {
		struct slot *fresh = &slots[instance - 1];

		if (fresh->record.sequence == 0)
			continue;
		census->used |= instance_bit(instance);
		census->completed = MAX(census->completed, fresh->record.completed);
		census->completed = MAX(census->completed, fresh->heartbeat.completed);
		if (fresh->record.decided.incarnation > census->last.incarnation)
			census->last = fresh->record.decided;
		observe_heartbeat(census, instance, fresh, elapsed);
		census->slots[instance] = *fresh;
		error = observe_lock(census, instance);
	}
	free(slots);
	return error;
}

/* A leaver can close its slot and let go between the reading and the test, and has not died. */
static struct error *read_first(struct census *census, unsigned count, nanoseconds elapsed)
{
	for (bool is_stale = true; is_stale; elapsed = 0) {
		instance_set unlocked = census->unlocked;

		TRY(read_once(census, count, elapsed));
		is_stale = false;
		FOR_EACH_INSTANCE(instance, census->unlocked & ~unlocked)
			is_stale |= !census->slots[instance].record.closed;
	}
	return NULL;
}

struct error *census_read(struct census *census, nanoseconds elapsed)
{
	return read_first(census, MAX_INSTANCES, elapsed);
}

struct error *census_refresh(struct census *census, instance_set more)
{
	instance_set wanted = census->used | more | instance_bit(1);

	TRY(read_first(census, MAX_INSTANCES - (unsigned)__builtin_clzll(wanted), 0));
	if ((census->last.members | census->last.dead) & ~census->used)
		return census_read(census, 0);
	return NULL;
}

static bool has_outlived(const struct slot_record *record, generation_t generation)
{
	for (size_t index = 0; index < MOST_OUTLIVED && record->outlived[index]; index++) {
		if (record->outlived[index] == generation)
			return true;
	}
	return false;
}

enum proof census_proof(const struct census *census, instance_id instance, generation_t generation)
{
	const struct slot *slot = &census->slots[instance];
	bool still = census->still_for[instance] >= census->timeout;

	/* Another process in the slot is no proof in itself: a claim is a blind write. */
	if (slot->record.generation != generation) {
		if (has_outlived(&slot->record, generation))
			return PROOF_SUCCESSOR;
		return slot->orders.confirmed_off == generation ? PROOF_OPERATOR : PROOF_NONE;
	}
	if (slot->record.closed)
		return PROOF_CLOSED;
	if (instance_set_has(census->unlocked, instance))
		return PROOF_LOCK;
	if (slot->orders.confirmed_off == generation)
		return PROOF_OPERATOR;
	if (still && census_ran_before_reboot(census, &slot->record.where))
		return PROOF_REBOOT;
	if (still && ran_on_another_file(census, &slot->record.where))
		return PROOF_COPY;
	return PROOF_NONE;
}

bool census_is_gone(const struct census *census, instance_id instance)
{
	return !instance_set_has(census->used, instance) ||
	       census_proof(census, instance, census->slots[instance].record.generation);
}

bool census_will_prove(const struct census *census, instance_id instance)
{
	const struct whereabouts *where = &census->slots[instance].record.where;

	return census_ran_before_reboot(census, where) || ran_on_another_file(census, where);
}

bool census_has_left(const struct census *census, instance_id member)
{
	return census->slots[member].record.last_leaver == census->last.generations[member];
}

/* The dead of the last decision, unless its reconfiguration is complete. */
static instance_set census_unrecovered(const struct census *census)
{
	return census->completed >= census->last.incarnation ? 0 : census->last.dead;
}

generation_t census_accountable(const struct census *census, instance_id instance)
{
	if (!instance_set_has(census->last.members | census_unrecovered(census), instance))
		return 0;
	return census->last.generations[instance];
}

bool census_is_displaced(const struct census *census, instance_id instance)
{
	generation_t accountable = census_accountable(census, instance);

	return accountable != 0 && accountable != census->slots[instance].record.generation &&
	       !census_proof(census, instance, accountable);
}

struct error *census_foreign_lock_error(const struct census *census, instance_id instance,
					const struct whereabouts *where)
{
	struct error *error = error_new(
		"55000", "instance %u runs under a lock that this instance cannot see", instance);

	if (same_boot(&census->here, where)) {
		error_detail(error, "It locks another file or device node, so neither instance "
				    "could prove that the other has stopped.");
		return error_hint(error, "Set lock_file to the same file on all instances.");
	}
	if (!census->area.image->is_direct)
		return error_detail(error,
				    "It runs on host \"%s\". The image's file system refuses "
				    "direct I/O, which allows one host only.",
				    where->host_name);
	error_detail(error, "It runs on host \"%s\", and the local monitor serves one host only.",
		     where->host_name);
	return error_hint(error, "Set monitor = corosync on all instances.");
}
