/*
 * The parts of the engine, for its own modules. Each part is private to the module that names it.
 */
#pragma once

#include "cgs/cgs.h"
#include "storage/engine.h"

struct engine {
	struct cgs *cgs;
	struct dlm *dlm;
	struct blocks *blocks;
	instance_id self;

	struct allocator *allocator;
	struct rollback_segments *rollback_segments;
	struct outcomes *outcomes;
	struct horizon *horizon;
	struct transaction_list *transactions;
	struct keeper *keeper;
	struct smon *smon;
};

/*
 * For a loop around a call to another instance. If a reconfiguration caused `*error`, waits for the
 * cluster to be stable, clears the error and returns true. Hold no pin.
 */
bool engine_outlast_reconfiguration(struct engine *engine, struct error **error);

/* Calls every member, this one too, and starts again if a reconfiguration comes between. */
MUST_USE struct error *engine_call_all(struct engine *engine, enum cgs_service service,
				       struct slice request);

/* Logs a new value for one member of the structure that a pinned block holds. */
#define CHANGE_SET(change, buffer, member, value)                                                  \
	do {                                                                                       \
		__typeof__((void)0, (member)) changed_value = (value);                             \
		change_put(change, buffer,                                                         \
			   (size_t)((const char *)&(member) - (const char *)buffer_data(buffer)),  \
			   &changed_value, sizeof(changed_value));                                 \
	} while (0)

/* Opens a change and pins its first block. After an error nothing is held. */
MUST_USE static inline struct error *change_open(struct engine *engine, unsigned block_count,
						 struct block_ref ref, enum pin_mode mode,
						 struct change **change, struct buffer **buffer)
{
	TRY(change_begin(engine->blocks, block_count, change));
	struct error *error = buffer_get(engine->blocks, ref, mode, buffer);

	if (error)
		change_commit(*change);
	return error;
}

/* Commits the change and unpins its first block. */
static inline scn_t change_close(struct change *change, struct buffer *buffer)
{
	scn_t scn = change_commit(change);

	buffer_release(buffer);
	return scn;
}

/* For a loop over independent pieces of work: a corrupt block costs only its own piece. */
static inline bool may_go_on(const struct error *error)
{
	return !error || error_is(error, "XX001");
}

NEW_ERROR static inline struct error *corrupt_block(struct block_ref ref, const char *fault)
{
	return error_new("XX001", "block %u of object %u is corrupt: %s", ref.address, ref.object,
			 fault);
}
