/* Puts the engine's parts together. */
#include "storage/engine_state.h"

#include "cgs/cgs.h"
#include "common/log.h"
#include "common/runtime.h"
#include "storage/heap/version.h"
#include "storage/smon.h"
#include "storage/space/allocator.h"
#include "storage/space/segment_header.h"
#include "storage/transaction/dead.h"
#include "storage/transaction/horizon.h"
#include "storage/transaction/keeper.h"
#include "storage/transaction/reports.h"
#include "storage/undo/server.h"

struct engine *engine_create(struct cgs *cgs, struct dlm *dlm, struct blocks *blocks)
{
	struct engine *engine = NEW(struct engine);

	*engine = (struct engine){.cgs = cgs, .dlm = dlm, .blocks = blocks, .self = cgs_self(cgs)};
	engine->allocator = allocator_create();
	engine->rollback_segments = rollback_segments_create();
	engine->outcomes = outcomes_create();
	engine->horizon = horizon_create();
	reports_init(engine);
	undo_server_init(engine);
	engine->transactions = transaction_list_create(engine);
	engine->keeper = keeper_create(engine);
	engine->smon = smon_create(engine);
	segments_register(engine);
	dead_transactions_register(engine);
	blocks_set_consistent_read(blocks, heap_serve_consistent_read, engine);
	return engine;
}

/* A rollback that a corrupt block holds up is no reason to keep the other tables closed. */
static struct error *despite_damage(struct error *error)
{
	if (!may_go_on(error))
		return error;
	log_and_free(error, "a rollback is left unfinished");
	return NULL;
}

struct error *engine_open(struct engine *engine)
{
	TRY(despite_damage(dead_transactions_sweep(engine, instance_bit(engine->self))));
	TRY(rollback_segments_open(engine));
	TRY(keeper_open(engine));
	TRY(despite_damage(keeper_review(engine)));
	smon_start(engine->smon);
	return NULL;
}

void engine_stop(struct engine *engine)
{
	if (smon_stop(engine->smon) && cgs_membership(engine->cgs).stable)
		log_and_free(allocator_give_back(engine), "could not record free space");
}

struct blocks *engine_blocks(const struct engine *engine)
{
	return engine->blocks;
}

void engine_destroy(struct engine *engine)
{
	smon_destroy(engine->smon);
	keeper_destroy(engine->keeper);
	transaction_list_destroy(engine->transactions);
	horizon_destroy(engine->horizon);
	outcomes_destroy(engine->outcomes);
	rollback_segments_destroy(engine->rollback_segments);
	allocator_destroy(engine->allocator);
	free(engine);
}

struct error *engine_check(struct engine *engine)
{
	TRY(dead_transactions_drain(engine, NO_SEGMENTS));
	return segments_check(engine);
}

bool engine_outlast_reconfiguration(struct engine *engine, struct error **error)
{
	if (!error_is(*error, CGS_RECONFIGURED))
		return false;
	error_free(*error);
	*error = cgs_wait_stable(engine->cgs, 0, NULL);
	return !*error;
}

struct error *engine_call_all(struct engine *engine, enum cgs_service service, struct slice request)
{
	struct error *error;

	do {
		struct cgs_membership now = cgs_membership(engine->cgs);

		error = cgs_call_each(engine->cgs, now.members, now.incarnation, service, request,
				      NULL);
	} while (engine_outlast_reconfiguration(engine, &error));
	return error;
}
