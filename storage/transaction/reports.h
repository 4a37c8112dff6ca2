/* What an instance tells the others unasked. Any report may be lost. No call waits. */
#pragma once

#include "storage/transaction/horizon.h"
#include "storage/undo/format.h"

void reports_init(struct engine *engine);

/* Its oldest snapshot, from which all members work out the horizon. */
void report_oldest(struct engine *engine);

/* The same, unless it is `*last`, which it then becomes. */
void report_oldest_if_changed(struct engine *engine, struct oldest *last);

/* That a transaction has ended, which spares the others asking. The end must be durable. */
void report_end(struct engine *engine, struct xid xid, scn_t end_scn);
