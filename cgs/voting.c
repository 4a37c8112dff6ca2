/* The voting area, seen from outside a running instance. */
#include <errno.h>

#include "cgs/census.h"
#include "common/task.h"

/* A heartbeat that stands still for this long belongs to no running instance. */
#define STILLNESS (1500 * MILLISECOND)
#define POLL (50 * MILLISECOND)

const char *cgs_state_name(enum cgs_state state)
{
	static const char *const names[] = {
		[CGS_STATE_DOWN] = "down",
		[CGS_STATE_JOINING] = "joining",
		[CGS_STATE_JOINED] = "joined",
		[CGS_STATE_OPEN] = "open",
		[CGS_STATE_RECONFIGURING] = "reconfiguring",
	};

	return names[state];
}

/* Of `instances`, those about which neither a lock nor a heartbeat has told us yet. */
static instance_set in_doubt(const struct census *census, instance_set instances)
{
	instance_set doubtful = 0;

	FOR_EACH_INSTANCE(instance, instances & census->used & ~census->beating) {
		if (!census_is_gone(census, instance) && census->still_for[instance] < STILLNESS &&
		    !census_shares_lock(census, &census->slots[instance].record.where))
			doubtful |= instance_bit(instance);
	}
	return doubtful;
}

static bool is_running(const struct census *census, instance_id instance)
{
	return !census_is_gone(census, instance) &&
	       (census_shares_lock(census, &census->slots[instance].record.where) ||
		instance_set_has(census->beating, instance));
}

static void close_census(struct census *census)
{
	if (census)
		file_close(census->lock_file);
	free(census);
}

/* Watches the slots until it is known which of `instances` run. Close the census in any case. */
static struct error *open_census(struct voting_area area, const char *lock_path,
				 instance_set instances, struct census **census)
{
	struct voting_header header;
	struct file *lock_file = NULL;

	TRY(voting_read_header(area, &header));
	struct error *error = file_open(lock_path, FILE_READ_ONLY, &lock_file);

	if (error && error->number != ENOENT)
		return error;
	error_free(error);
	*census = census_create(area, lock_file, false, STILLNESS);
	TRY(census_read(*census, 0));
	while (in_doubt(*census, instances)) {
		task_sleep(POLL);
		TRY(census_read(*census, POLL));
	}
	return NULL;
}

static void describe_slot(const struct census *census, instance_id instance,
			  struct cgs_slot_status *status)
{
	const struct slot *slot = &census->slots[instance];
	const struct whereabouts *where = &slot->record.where;
	uint64_t state = slot->heartbeat.state;

	status->used = true;
	status->closed = slot->record.closed;
	status->local = census_shares_lock(census, where) &&
			where->pid_namespace == census->here.pid_namespace;
	status->pid = where->pid;
	status->port = where->client_port;
	status->completed = slot->heartbeat.completed;
	text_copy(status->host, sizeof(status->host), where->client_host);
	if (!is_running(census, instance))
		return;
	status->state = state > CGS_STATE_DOWN && state <= CGS_STATE_RECONFIGURING
				? (enum cgs_state)state
				: CGS_STATE_JOINING;
	text_copy(status->waiting_for, sizeof(status->waiting_for), slot->heartbeat.waiting_for);
}

struct error *cgs_read_status(struct file *image, uint64_t offset, const char *lock_path,
			      struct cgs_status *status)
{
	struct census *census = NULL;
	struct error *error =
		open_census((struct voting_area){image, offset}, lock_path, UINT64_MAX, &census);

	memset(status, 0, sizeof(*status));
	if (census && !error) {
		status->incarnation = census->last.incarnation;
		status->members = census->last.members;
		FOR_EACH_INSTANCE(instance, census->used)
			describe_slot(census, instance, &status->slots[instance]);
	}
	close_census(census);
	return error;
}

static struct error *never_ran(instance_id instance)
{
	return error_new("42704", "instance %u has never run on this image", instance);
}

/* The census follows only the heartbeat of the process that has the slot. */
static struct error *confirm_displaced(const struct census *census, instance_id instance)
{
	generation_t generation = census_accountable(census, instance);
	uint64_t count = 0;
	struct slot slot;

	for (nanoseconds watched = 0; watched <= STILLNESS; watched += POLL) {
		task_sleep(POLL);
		TRY(slots_read(census->area, instance, 1, &slot));
		if (slot.heartbeat.generation != generation)
			continue;
		if (count != 0 && slot.heartbeat.count != count)
			return error_detail(
				error_new("55006", "instance %u is not off", instance),
				"The process that lost its slot still writes its heartbeat.");
		count = slot.heartbeat.count;
	}
	slot.orders.confirmed_off = generation;
	return slot_write_orders(census->area, instance, &slot.orders);
}

static struct error *confirm(const struct census *census, instance_id instance)
{
	const struct slot *slot = &census->slots[instance];
	struct slot_orders orders = slot->orders;

	if (!instance_set_has(census->used, instance))
		return never_ran(instance);
	if (census_is_displaced(census, instance))
		return confirm_displaced(census, instance);
	if (is_running(census, instance))
		return error_detail(error_new("55006", "instance %u is not off", instance),
				    "Process %d on host \"%s\" %s.", slot->record.where.pid,
				    slot->record.where.host_name,
				    instance_set_has(census->beating, instance)
					    ? "still writes its heartbeat"
					    : "still holds its lock");
	/* The word on a displaced process must stand until a claim has noted it. */
	if (orders.confirmed_off != 0 &&
	    orders.confirmed_off == census_accountable(census, instance))
		return NULL;
	orders.confirmed_off = slot->record.generation;
	return slot_write_orders(census->area, instance, &orders);
}

struct error *cgs_confirm_fenced(struct file *image, uint64_t offset, const char *lock_path,
				 instance_id instance)
{
	struct census *census = NULL;
	struct error *error = open_census((struct voting_area){image, offset}, lock_path,
					  instance_bit(instance), &census);

	if (census && !error)
		error = confirm(census, instance);
	close_census(census);
	return error;
}

struct error *cgs_order_partition(struct file *image, uint64_t offset, instance_id instance)
{
	const struct voting_area area = {image, offset};
	struct voting_header header;
	struct slot slot;

	TRY(voting_read_header(area, &header));
	TRY(slots_read(area, instance, 1, &slot));
	if (slot.record.sequence == 0)
		return never_ran(instance);
	slot.orders.partitioned = slot.record.generation;
	return slot_write_orders(area, instance, &slot.orders);
}
