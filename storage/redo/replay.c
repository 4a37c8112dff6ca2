/*
 * Each record names the SCN that its block had before. So a block's history is a chain, through any
 * number of threads, and recovery walks it back from the newest record until it meets the version
 * on the disk or an image. The dead threads nearly always suffice, since a block is written before
 * it changes hands. Only for a torn block or a broken chain are the other threads merged in.
 */
#include "storage/redo/replay.h"

#include <inttypes.h>

#include "common/arena.h"
#include "common/log.h"
#include "common/statistics.h"
#include "common/task.h"
#include "storage/redo/frame.h"
#include "storage/redo/reader.h"

#define BATCH_BLOCKS 256
#define RECORDS_PER_CHECK 4096

struct replay {
	struct image *image;
	struct replay_options options;
	struct control control;
	instance_set dead;
	uint64_t redo_blocks; /* read from the dead threads */
	nanoseconds started;

	struct arena arena;   /* the records' operations */
	struct bytes records; /* struct redo_record, by address and then by SCN */
	size_t visited;
	struct claim *claims;
	size_t claim_count;

	bool merged;	     /* the other threads have been read too */
	struct bytes broken; /* the addresses, in order, that the dead threads cannot mend */
	size_t written;
};

/* ---- Reading ---- */

static struct redo_record *all_records(const struct replay *replay, size_t *count)
{
	*count = replay->records.size / sizeof(struct redo_record);
	return (struct redo_record *)(void *)replay->records.data;
}

static int compare_records(const void *left, const void *right)
{
	const struct redo_record *a = left;
	const struct redo_record *b = right;
	int order = compare_addresses(&a->header.ref.address, &b->header.ref.address);

	return order ? order : (a->scn > b->scn) - (a->scn < b->scn);
}

static bool is_wanted(const struct replay *replay, const struct redo_record *record)
{
	if (record->scn <= replay->control.checkpoint)
		return false;
	return !replay->merged || bsearch(&record->header.ref.address, replay->broken.data,
					  replay->broken.size / sizeof(block_address),
					  sizeof(block_address), compare_addresses);
}

static struct error *keep_record(void *context, const struct redo_record *record)
{
	struct replay *replay = context;
	struct redo_record kept = *record;

	if (++replay->visited % RECORDS_PER_CHECK == 0)
		TRY(replay->options.check(replay->options.context));
	if (!is_wanted(replay, record))
		return NULL;
	kept.operations = arena_memdup(&replay->arena, record->operations, record->header.size);
	bytes_append(&replay->records, &kept, sizeof(kept));
	return NULL;
}

static void sort_records(struct replay *replay)
{
	size_t count;
	struct redo_record *records = all_records(replay, &count);

	if (count > 0)
		qsort(records, count, sizeof(*records), compare_records);
}

/* Notes where the thread ends in its record, which is written once the blocks are synced. */
static struct error *read_dead_thread(struct replay *replay, struct control_record *thread)
{
	struct redo_reading reading = {
		.thread = thread,
		/* What it logged before its last opening is in synced blocks. */
		.first_sequence = MAX(thread->start_sequence, thread->end_sequence),
		.visit = keep_record,
		.context = replay,
	};

	TRY(redo_read(replay->image, &reading));
	replay->redo_blocks += reading.end_sequence - reading.first_sequence;
	thread->state = THREAD_CLOSED;
	thread->end_sequence = reading.end_sequence;
	thread->last_scn = MAX(MAX(thread->last_scn, reading.last_scn), thread->checkpoint);
	return NULL;
}

static void list_claims(struct replay *replay)
{
	size_t count;
	const struct redo_record *records = all_records(replay, &count);
	struct bytes claims = {0};

	for (size_t i = 0; i < count; i++) {
		struct claim claim = {.ref = records[i].header.ref, .scn = records[i].scn};

		if (i + 1 == count || records[i + 1].header.ref.address != claim.ref.address)
			bytes_append(&claims, &claim, sizeof(claim));
	}
	replay->claims = (struct claim *)(void *)claims.data;
	replay->claim_count = claims.size / sizeof(struct claim);
}

static struct error *read_dead_threads(struct replay *replay)
{
	struct control *control = &replay->control;

	TRY(control_read(replay->image, control));
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		if (control->threads[id].state == THREAD_OPEN &&
		    !instance_set_has(replay->options.living, id))
			replay->dead |= instance_bit(id);
	}
	/* A write that a death cut short may be readable and yet not durable. */
	if (replay->dead)
		TRY(image_sync(replay->image));
	FOR_EACH_INSTANCE(id, replay->dead)
		TRY(read_dead_thread(replay, &control->threads[id]));
	scn_observe(control->checkpoint);
	for (instance_id id = 1; id <= MAX_INSTANCES; id++)
		scn_observe(control->threads[id].last_scn);
	sort_records(replay);
	list_claims(replay);
	return NULL;
}

struct error *replay_begin(struct image *image, const struct replay_options *options,
			   struct replay **begun)
{
	struct replay *replay = NEW(struct replay);

	replay->image = image;
	replay->options = *options;
	replay->started = time_now();
	struct error *error = read_dead_threads(replay);

	if (error) {
		replay_destroy(replay);
		return error;
	}
	*begun = replay;
	return NULL;
}

struct claim *replay_claims(struct replay *replay, size_t *count)
{
	*count = replay->claim_count;
	return replay->claims;
}

/* Replaces the records by all that any thread has for the broken blocks. */
static struct error *merge_all_threads(struct replay *replay)
{
	replay->merged = true;
	replay->records.size = 0;
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		const struct control_record *thread = &replay->control.threads[id];
		struct redo_reading reading = {
			.thread = thread,
			.first_sequence = thread->start_sequence,
			.is_live = thread->state == THREAD_OPEN,
			.visit = keep_record,
			.context = replay,
		};

		if (reading.is_live || thread->last_scn > replay->control.checkpoint)
			TRY(redo_read(replay->image, &reading));
	}
	sort_records(replay);
	return NULL;
}

/* ---- Applying ---- */

static struct redo_record *history_of(const struct replay *replay, block_address address,
				      size_t *length)
{
	size_t count;
	struct redo_record *records = all_records(replay, &count);
	size_t low = 0;

	for (size_t high = count; low < high;) {
		size_t middle = low + (high - low) / 2;

		if (records[middle].header.ref.address < address)
			low = middle + 1;
		else
			high = middle;
	}
	*length = 0;
	while (low + *length < count && records[low + *length].header.ref.address == address)
		++*length;
	ASSERT(*length > 0);
	return records + low;
}

/*
 * Applies the chain that ends in the newest record. False if it reaches neither an image nor
 * `on_disk`. A record off the chain is of a dropped object, whose buffer was discarded unwritten.
 */
static bool roll_forward(const struct redo_record *history, size_t length, scn_t on_disk,
			 void *block)
{
	size_t *chain = xmalloc(length * sizeof(*chain));
	scn_t wanted = history[length - 1].scn;
	size_t links = 0;
	bool anchored = false;

	for (size_t i = length; !anchored && i-- > 0;) {
		if (history[i].scn != wanted)
			continue;
		chain[links++] = i;
		wanted = history[i].header.previous;
		anchored = record_is_image(&history[i]) || wanted == on_disk;
	}
	while (anchored && links > 0)
		anchored = record_apply(&history[chain[--links]], block);
	free(chain);
	return anchored;
}

/* A version that is known to lack changes must never be returned. Its body is left to see. */
static bool give_up_on(struct block_transfer block, enum block_condition condition)
{
	struct block_header *header = block.data;

	log_error("block %u cannot be recovered, and will be reported as corrupt", block.address);
	if (condition != BLOCK_SOUND)
		return false;
	header->object = NO_OBJECT;
	return true;
}

/* Returns whether the block is to be written. */
static bool recover_block(struct replay *replay, struct block_transfer block)
{
	const struct block_header *header = block.data;
	enum block_condition condition = image_examine_block(replay->image, block.address, header);
	scn_t on_disk = condition == BLOCK_SOUND ? header->scn : SCN_INFINITE;
	size_t length;
	const struct redo_record *history = history_of(replay, block.address, &length);

	if (condition == BLOCK_SOUND && on_disk >= history[length - 1].scn)
		return false;
	/* A torn block does not tell how far the living had brought it. */
	if ((condition != BLOCK_DAMAGED || replay->merged) &&
	    roll_forward(history, length, on_disk, block.data)) {
		stat_add(STAT_RECOVERY_BLOCKS_REPAIRED, condition == BLOCK_DAMAGED);
		return true;
	}
	if (replay->merged)
		return give_up_on(block, condition);
	bytes_append(&replay->broken, &block.address, sizeof(block.address));
	return false;
}

static struct error *recover_batch(struct replay *replay, const block_address *addresses,
				   size_t count, uint8_t *memory)
{
	struct block_transfer blocks[BATCH_BLOCKS];
	size_t changed = 0;

	TRY(replay->options.check(replay->options.context));
	for (size_t i = 0; i < count; i++)
		blocks[i] = (struct block_transfer){addresses[i], memory + i * BLOCK_SIZE};
	TRY(image_read_blocks(replay->image, blocks, count, WAIT_RECOVERY_READ));
	for (size_t i = 0; i < count; i++) {
		if (recover_block(replay, blocks[i]))
			blocks[changed++] = blocks[i];
		task_yield_if_long();
	}
	replay->written += changed;
	stat_add(STAT_RECOVERY_BLOCKS_READ, (int64_t)count);
	stat_add(STAT_RECOVERY_BLOCKS_WRITTEN, (int64_t)changed);
	return image_write_blocks(replay->image, blocks, changed, WAIT_DATA_WRITE);
}

static struct error *recover_blocks(struct replay *replay, const struct bytes *list)
{
	const block_address *addresses = (const block_address *)(const void *)list->data;
	size_t count = list->size / sizeof(*addresses);
	struct error *error = NULL;

	if (count == 0)
		return NULL;
	uint8_t *memory = xaligned(IO_ALIGNMENT, MIN(count, BATCH_BLOCKS) * BLOCK_SIZE);

	for (size_t done = 0; !error && done < count; done += BATCH_BLOCKS)
		error = recover_batch(replay, addresses + done, MIN(BATCH_BLOCKS, count - done),
				      memory);
	free(memory);
	return error;
}

static struct error *recover_claimed(struct replay *replay)
{
	struct bytes addresses = {0};

	for (size_t i = 0; i < replay->claim_count; i++) {
		if (!replay->claims[i].held)
			bytes_append(&addresses, &replay->claims[i].ref.address,
				     sizeof(block_address));
	}
	struct error *error = recover_blocks(replay, &addresses);

	bytes_destroy(&addresses);
	return error;
}

struct error *replay_apply(struct replay *replay)
{
	if (!replay->dead)
		return NULL;
	TRY(recover_claimed(replay));
	if (replay->broken.size > 0) {
		TRY(merge_all_threads(replay));
		TRY(recover_blocks(replay, &replay->broken));
	}
	/* This covers what the dead wrote for pings too. */
	TRY(image_sync(replay->image));
	FOR_EACH_INSTANCE(id, replay->dead)
		TRY(control_write(replay->image, &replay->control.threads[id]));
	log_info("recovered redo thread %s in %" PRId64 " ms: %" PRIu64 " KiB of redo, %zu blocks "
		 "claimed, %zu written, %zu by merging all threads",
		 instance_set_format(replay->dead).text,
		 (time_now() - replay->started) / MILLISECOND,
		 replay->redo_blocks * REDO_BLOCK_SIZE / KIB, replay->claim_count, replay->written,
		 replay->broken.size / sizeof(block_address));
	return NULL;
}

void replay_destroy(struct replay *replay)
{
	if (!replay)
		return;
	arena_destroy(&replay->arena);
	bytes_destroy(&replay->records);
	bytes_destroy(&replay->broken);
	free(replay->claims);
	free(replay);
}
