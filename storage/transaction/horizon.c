#include "storage/transaction/horizon.h"

#include "cgs/cgs.h"

struct horizon {
	/* Only horizon_note uses these. A report stays true in all its sender's later lives. */
	struct oldest reports[MAX_INSTANCES + 1];
	_Atomic scn_t scn;
	_Atomic scn_t trailing;
};

void horizon_note(struct engine *engine, instance_id from, struct oldest oldest)
{
	struct horizon *horizon = engine->horizon;
	instance_set members = cgs_members(engine->cgs);
	struct oldest least = {SCN_INFINITE, SCN_INFINITE};

	horizon->reports[from] = oldest;
	FOR_EACH_INSTANCE(member, members) {
		least.snapshot = MIN(least.snapshot, horizon->reports[member].snapshot);
		least.horizon = MIN(least.horizon, horizon->reports[member].horizon);
	}
	if (members) {
		horizon->scn = MAX(least.snapshot, horizon->scn);
		horizon->trailing = MAX(least.horizon, horizon->trailing);
	}
}

struct horizon *horizon_create(void)
{
	return NEW(struct horizon);
}

void horizon_destroy(struct horizon *horizon)
{
	free(horizon);
}

scn_t horizon_get(const struct engine *engine)
{
	return engine->horizon->scn;
}

scn_t horizon_get_trailing(const struct engine *engine)
{
	return engine->horizon->trailing;
}
