#include "tests/sim/invariants.h"

#include <inttypes.h>

#include "cgs/state.h"
#include "dlm/manager.h"
#include "storage/redo/thread.h"
#include "tests/sim/disk.h"
#include "tests/sim/faults.h"
#include "tests/sim/rare.h"

WRAP(cgs_create);
WRAP(cgs_leave);
WRAP(cgs_on_message);
WRAP(close_slot);
WRAP(dlm_create);
WRAP(dlm_destroy);
WRAP(redo_create);
WRAP(table_finish);
WRAP(table_receive);

static struct image *image;
static struct following followed;

static struct life *this_life(void)
{
	return life_of(current_process());
}

/* Invariants 8 and 9: an incarnation does nothing while an instance that it excluded can write. */
static struct error *at_prepare(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct life *self = this_life();

	self->incarnation = reconfiguration->incarnation;
	FOR_EACH_INSTANCE(id, reconfiguration->dead & ~reconfiguration->members) {
		const struct life *life = cluster.lives[id];

		REQUIRE(life->state == MEMBER_DOWN || !life->incarnation ||
				life->incarnation > self->incarnation || life->has_left,
			"invariant 8: incarnation %" PRIu64
			" recovers instance %u, which still runs",
			self->incarnation, id);
	}
	if (cluster.newest_incarnation < self->incarnation) {
		cluster.newest_incarnation = self->incarnation;
		cluster.newest_members = reconfiguration->members;
	}
	REQUIRE(cluster.newest_incarnation != self->incarnation ||
			cluster.newest_members == reconfiguration->members,
		"invariant 9: incarnation %" PRIu64 " has two sets of members", self->incarnation);
	return NULL;
}

static struct error *at_done(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	this_life()->completed_incarnation = reconfiguration->incarnation;
	return NULL;
}

static struct error *at_any_step(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	faults_at_step();
	return NULL;
}

static void at_end(void *context, incarnation_t ended)
{
	this_life()->ended_incarnation = ended;
}

struct channel {
	cgs_message_handler *handler;
	void *context;
};

static void check_message(void *context, const struct cgs_message *message)
{
	const struct channel *channel = context;

	REQUIRE(message->incarnation > this_life()->ended_incarnation,
		"invariant 9: instance %u handles a message of incarnation %" PRIu64
		", which has ended",
		current_instance(), message->incarnation);
	channel->handler(channel->context, message);
}

void __wrap_cgs_on_message(struct cgs *cgs, enum cgs_channel number, cgs_message_handler *handler,
			   void *context)
{
	struct channel channel = {handler, context};

	__real_cgs_on_message(cgs, number, check_message, xmemdup(&channel, sizeof(channel)));
}

struct cgs *__wrap_cgs_create(struct runtime *runtime, const struct cgs_options *options)
{
	struct cgs *cgs = __real_cgs_create(runtime, options);

	cgs_on_end(cgs, at_end, NULL);
	cgs_on_step(cgs, CGS_STEP_PREPARE, at_prepare, NULL);
	cgs_on_step(cgs, CGS_STEP_DONE, at_done, NULL);
	for (enum cgs_step step = 0; step < CGS_STEP_COUNT; step++)
		cgs_on_step(cgs, step, at_any_step, NULL);
	return cgs;
}

struct error *__wrap_cgs_leave(struct cgs *cgs)
{
	faults_before_leaving();
	this_life()->is_leaving = true;
	return __real_cgs_leave(cgs);
}

struct error *__wrap_close_slot(struct cgs *cgs, bool as_leaver)
{
	this_life()->has_left = true;
	return __real_close_slot(cgs, as_leaver);
}

struct dlm *__wrap_dlm_create(struct runtime *runtime, struct cgs *cgs)
{
	return this_life()->dlm = __real_dlm_create(runtime, cgs);
}

void __wrap_dlm_destroy(struct dlm *dlm)
{
	this_life()->dlm = NULL;
	__real_dlm_destroy(dlm);
}

struct error *__wrap_redo_create(struct image *opened, struct redo **created)
{
	TRY(__real_redo_create(opened, created));
	this_life()->redo = *created;
	return NULL;
}

static enum lock_mode mode_held(const struct lock_table *table, struct resource_name name)
{
	struct resource *resource = table_find(table, name);
	enum lock_mode mode = LOCK_NONE;

	if (resource) {
		LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link)
			mode = lock_mode_join(mode, lock->held);
	}
	return mode;
}

static bool holds_locks(const struct life *life)
{
	return life && life->state != MEMBER_DOWN && life->dlm && !life->is_leaving;
}

/* Invariant 1, on what the owners believe. No thread is ever suspended inside a table. */
static void check_compatibility(const struct lock_table *table, struct resource_name name)
{
	const struct partition *partition = CONTAINER_OF(table, struct partition, table);
	size_t index = partition - partition->dlm->partitions;
	enum lock_mode mine = mode_held(table, name);

	if (mine <= LOCK_NL || !holds_locks(this_life()))
		return;
	FOR_EACH_INSTANCE(id, cluster.all & ~instance_bit(table->self)) {
		if (!holds_locks(cluster.lives[id]))
			continue;
		enum lock_mode theirs =
			mode_held(&cluster.lives[id]->dlm->partitions[index].table, name);

		REQUIRE(lock_modes_compatible(mine, theirs),
			"invariant 1: instance %u holds %s in %s, and instance %u in %s",
			table->self, resource_name_text(name).text, lock_mode_name(mine), id,
			lock_mode_name(theirs));
	}
}

static bool is_followed(struct resource_name name)
{
	struct resource_text text = resource_name_text(name);
	size_t size = followed.resource ? strlen(followed.resource) : 0;

	if (followed.block && resource_is_block(name) && name.id1 == followed.block && !name.id2)
		return true;
	return size && strncmp(text.text, followed.resource, size) == 0 &&
	       (text.text[size] == '\0' || followed.resource[size - 1] == ':');
}

void __wrap_table_finish(struct lock_table *table, struct resource *resource)
{
	struct resource_name name = resource->name;

	__real_table_finish(table, resource);
	if (world.tracing && is_followed(name))
		TRACE("instance %u holds %s in %s", table->self, resource_name_text(name).text,
		      lock_mode_name(mode_held(table, name)));
	check_compatibility(table, name);
}

static bool grants_cancelled_request(const struct lock_table *table,
				     const struct lock_message *message)
{
	if (message->kind != MESSAGE_AAST || message->outcome != DLM_GRANTED)
		return false;
	const struct resource *resource = table_find(table, message->lock.name);
	const struct dlm_lock *lock = resource ? owner_find(resource, message->lock.id) : NULL;

	return !lock || lock->wanted == LOCK_NONE || lock->sequence != message->lock.sequence;
}

bool __wrap_table_receive(struct lock_table *table, instance_id from,
			  const struct lock_message *message)
{
	static const char *const kinds[] = {
		[MESSAGE_REQUEST] = "request", [MESSAGE_CONVERT] = "convert",
		[MESSAGE_HOLD] = "hold",       [MESSAGE_VALUE] = "value",
		[MESSAGE_ECHO] = "echo",       [MESSAGE_AAST] = "aast",
		[MESSAGE_BAST] = "bast",       [MESSAGE_PROBE] = "probe",
	};
	const struct lock_state *lock = &message->lock;

	if (world.tracing && is_followed(lock->name))
		TRACE("%u>%u %s %s held %s wanted %s", from, table->self,
		      message->kind < ARRAY_SIZE(kinds) ? kinds[message->kind] : "message",
		      resource_name_text(lock->name).text, lock_mode_name(lock->held),
		      lock_mode_name(lock->wanted));
	if (grants_cancelled_request(table, message))
		rare_note(RARE_CANCEL_CROSSES_GRANT);
	REQUIRE(__real_table_receive(table, from, message),
		"invariant 1: instance %u refuses what %u says of %s", table->self, from,
		resource_name_text(lock->name).text);
	check_compatibility(table, lock->name);
	return true;
}

static void check_block(const struct life *writer, const struct medium *medium,
			const struct io_extent *extent)
{
	const struct block_header *block = extent->data;
	unsigned node = writer->process->node;
	union {
		struct block_header header;
		uint8_t bytes[BLOCK_SIZE];
	} before;

	if (block->address == followed.block)
		TRACE("instance %u writes block %u (%s, object %u) at SCN %" PRIu64, node,
		      block->address, block_kind_name(block->kind), block->object, block->scn);
	REQUIRE(image_examine_block(image, block->address, block) == BLOCK_SOUND,
		"instance %u changed block %u while it was being written", node, block->address);
	/* A recoverer also writes blocks whose SCNs come from other threads. */
	REQUIRE(writer->completed_incarnation != writer->incarnation ||
			redo_is_durable(writer->redo, block->scn),
		"invariant 3: instance %u writes block %u before its redo", node, block->address);
	medium_read(medium, extent->offset, &before, sizeof(before));
	REQUIRE(before.header.scn <= block->scn ||
			image_examine_block(image, block->address, &before) != BLOCK_SOUND,
		"invariant 2: instance %u writes block %u at SCN %" PRIu64 " over SCN %" PRIu64,
		node, block->address, block->scn, before.header.scn);
}

static void check_write(struct process *process, const char *path, const struct medium *medium,
			const struct io_extent *extent)
{
	const struct block_header *block = extent->data;
	const struct life *writer = process->owner;

	if (!writer || strcmp(path, image->file->path) != 0 ||
	    extent->offset < image->header.body_offset)
		return;
	REQUIRE(!writer->has_left, "invariant 9: instance %u writes after it has left",
		process->node);
	REQUIRE(writer->incarnation >= cluster.newest_incarnation ||
			instance_set_has(cluster.newest_members, process->node),
		"invariant 9: instance %u writes, and is no member of incarnation %" PRIu64,
		process->node, cluster.newest_incarnation);
	if (extent->size == BLOCK_SIZE && block->address &&
	    image_block_offset(image, block->address) == extent->offset)
		check_block(writer, medium, extent);
}

void invariants_watch(const struct following *following)
{
	followed = *following;
	require_ok(image_open(cluster.parameters.image, FILE_READ_ONLY, &image), "open the image");
	disk.on_write = check_write;
}
