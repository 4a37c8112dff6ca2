/* What an instance tells the others unasked. Any report may be lost. No call waits. */
#pragma once

#include "storage/undo/format.h"

struct reports *reports_create(struct engine *engine);
void reports_destroy(struct reports *reports);

/* Its oldest snapshot, from which all members work out the horizon. */
void report_oldest(struct engine *engine);

/* That a transaction has ended, which spares the others asking. The end must be durable. */
void report_end(struct engine *engine, struct xid xid, scn_t end_scn);

/* Whether every member has said that it expects the branches of an index to be merged. */
bool reports_allow_branch_merges(const struct engine *engine);
