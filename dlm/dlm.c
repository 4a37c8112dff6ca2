/* Puts the core's tables behind latches, and joins them to the interconnect and to LMON. */
#include "dlm/manager.h"

#include "common/log.h"
#include "common/statistics.h"
#include "common/task.h"
#include "dlm/wire.h"

struct partition *partition_enter(struct dlm *dlm, struct resource_name name)
{
	/* The tables choose their buckets by the low bits. */
	struct partition *partition =
		&dlm->partitions[resource_hash(name) >> (64 - PARTITION_BITS)];

	latch_acquire(&partition->latch);
	return partition;
}

/* ---- Types ---- */

const struct enqueue_type *dlm_type_of(const struct dlm *dlm, struct resource_name name)
{
	for (size_t i = 1; i < dlm->type_count; i++) {
		if (memcmp(dlm->types[i].type, name.type, sizeof(name.type)) == 0)
			return &dlm->types[i];
	}
	return &dlm->types[0];
}

void enqueue_register_type(struct dlm *dlm, const struct enqueue_type *type)
{
	ASSERT(dlm->type_count < MAX_ENQUEUE_TYPES && !(type->cached && type->value_block));
	ASSERT(dlm_type_of(dlm, RESOURCE(type->type, 0, 0)) == &dlm->types[0]);

	struct enqueue_type *added = &dlm->types[dlm->type_count++];

	*added = *type;
	if (added->wait_event == 0)
		added->wait_event = WAIT_ENQUEUE_OTHER;
}

static instance_id home_of(void *context, struct resource_name name)
{
	const struct partition *partition = context;
	const struct enqueue_type *type = dlm_type_of(partition->dlm, name);

	return type->home ? type->home(type->context, name) : NO_INSTANCE;
}

/* ---- Messages ---- */

/* Runs under the partition's latch, which keeps the messages of one resource in order. */
static void send_message(void *context, instance_id to, const struct lock_message *message)
{
	const struct partition *partition = context;
	uint8_t buffer[192];
	struct bytes payload = bytes_over(buffer, sizeof(buffer));

	wire_encode_message(message, &payload);
	cgs_send(partition->dlm->cgs, to, partition->incarnation, CGS_CHANNEL_LOCK_MANAGER,
		 bytes_slice(&payload));
	bytes_destroy(&payload);
	stat_add(STAT_DLM_MESSAGES_SENT, 1);
	if (message->kind == MESSAGE_AAST)
		stat_add(STAT_DLM_AASTS_SENT, 1);
	else if (message->kind == MESSAGE_BAST)
		stat_add(STAT_DLM_BASTS_SENT, 1);
}

static bool accept_message(struct dlm *dlm, const struct cgs_message *received)
{
	struct lock_message message;

	if (!wire_decode_message(received->payload, &message))
		return false;
	stat_add(STAT_DLM_MESSAGES_RECEIVED, 1);
	if (message.kind == MESSAGE_AAST)
		stat_add(STAT_DLM_AASTS_RECEIVED, 1);
	else if (message.kind == MESSAGE_BAST)
		stat_add(STAT_DLM_BASTS_RECEIVED, 1);

	struct partition *partition = partition_enter(dlm, message.lock.name);
	bool accepted = table_receive(&partition->table, received->from, &message);

	partition_leave(partition);
	return accepted;
}

static void receive_message(void *context, const struct cgs_message *received)
{
	struct dlm *dlm = context;

	if (accept_message(dlm, received))
		return;
	log_error("instance %u sent a lock message that is malformed or contradicts a granted lock",
		  received->from);
	cgs_request_reconfiguration(dlm->cgs, received->incarnation, "bad lock message");
}

/* ---- Reconfiguration ---- */

bool dlm_is_settled(struct dlm *dlm)
{
	return cgs_membership(dlm->cgs).stable;
}

/* Not left to the freeze step: a hook that waits for a recovery request would hold that up. */
static void freeze(void *context, incarnation_t ended)
{
	struct dlm *dlm = context;

	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		table_freeze(&partition->table);
		latch_release(&partition->latch);
	}
}

static struct error *forget_claims(void *context, const struct cgs_reconfiguration *change)
{
	struct dlm *dlm = context;

	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		partition->incarnation = change->incarnation;
		table_forget_claims(&partition->table, change->members);
		latch_release(&partition->latch);
	}
	return NULL;
}

/* The check is made under the latch, so that no step can undo a freeze. */
static struct error *step_each_table(struct dlm *dlm, incarnation_t incarnation,
				     void (*step)(struct lock_table *table))
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		if (!cgs_is_over(dlm->cgs, incarnation))
			step(&partition->table);
		latch_release(&partition->latch);
		task_yield_if_long();
	}
	return cgs_check(dlm->cgs, incarnation);
}

static struct error *rebuild(void *context, const struct cgs_reconfiguration *change)
{
	return step_each_table(context, change->incarnation, table_rebuild);
}

static struct error *thaw_blocks(void *context, const struct cgs_reconfiguration *change)
{
	return step_each_table(context, change->incarnation, table_thaw_blocks);
}

static struct error *thaw_enqueues(void *context, const struct cgs_reconfiguration *change)
{
	return step_each_table(context, change->incarnation, table_thaw_enqueues);
}

/* ---- Life ---- */

struct dlm *dlm_create(struct runtime *runtime, struct cgs *cgs)
{
	struct dlm *dlm = xaligned(CACHE_LINE, sizeof(*dlm));

	dlm->runtime = runtime;
	dlm->cgs = cgs;
	dlm->types[dlm->type_count++].wait_event = WAIT_ENQUEUE_OTHER;
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_init(&partition->latch, LATCH_DLM_RESOURCES);
		table_init(&partition->table, cgs_self(cgs),
			   &(struct table_ports){send_message, home_of, partition});
		partition->dlm = dlm;
		list_init(&partition->waiters);
	}
	cgs_on_message(cgs, CGS_CHANNEL_LOCK_MANAGER, receive_message, dlm);
	cgs_on_end(cgs, freeze, dlm);
	cgs_on_step(cgs, CGS_STEP_PREPARE, forget_claims, dlm);
	cgs_on_step(cgs, CGS_STEP_REBUILD_LOCKS, rebuild, dlm);
	cgs_on_step(cgs, CGS_STEP_THAW_BLOCK_LOCKS, thaw_blocks, dlm);
	cgs_on_step(cgs, CGS_STEP_THAW_ENQUEUES, thaw_enqueues, dlm);
	lmd_register(dlm);
	dlm_register_views(dlm);
	return dlm;
}

void dlm_start(struct dlm *dlm)
{
	lmd_start(dlm);
}

void dlm_stop(struct dlm *dlm)
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		enqueue_stop_waiters(partition);
		latch_release(&partition->latch);
	}
	lmd_stop(dlm);
}

void dlm_destroy(struct dlm *dlm)
{
	if (!dlm)
		return;
	ASSERT(!dlm->lmd);
	for (size_t i = 0; i < PARTITION_COUNT; i++)
		table_destroy(&dlm->partitions[i].table);
	free(dlm);
}

/* ---- Locks ---- */

void dlm_request(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode mode, unsigned flags)
{
	struct partition *partition = partition_enter(dlm, lock->name);

	owner_request(&partition->table, lock, mode, flags);
	partition_leave(partition);
}

void dlm_convert_down(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode mode)
{
	struct partition *partition = partition_enter(dlm, lock->name);

	owner_convert_down(&partition->table, lock, mode);
	partition_leave(partition);
}

bool dlm_convert_down_from(struct dlm *dlm, struct dlm_lock *lock, enum lock_mode from,
			   enum lock_mode mode)
{
	struct partition *partition = partition_enter(dlm, lock->name);
	bool unchanged = lock->held == from;

	if (unchanged)
		owner_convert_down(&partition->table, lock, mode);
	partition_leave(partition);
	return unchanged;
}

void dlm_release(struct dlm *dlm, struct dlm_lock *lock)
{
	struct partition *partition = partition_enter(dlm, lock->name);

	owner_release(&partition->table, lock);
	partition_leave(partition);
}
