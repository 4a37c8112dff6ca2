/*
 * Expands the declarations in common/declared/. Define the macros that you want, then include this
 * file: the other kinds of line expand to nothing. It has no include guard for that reason.
 *
 * STATISTIC(ID, "name")             gives STAT_ID, a row of v$sysstat
 * WAIT_EVENT(ID, "name", "class")   gives WAIT_ID, a row of v$system_event
 * LATCH(ID, "name")                 gives LATCH_ID, a row of v$latch
 * PARAMETER(TYPE, name, "default", LIMITS, "description")   gives a field of struct parameters
 *
 * A class is "Idle", "Cluster", "Concurrency", "Application", "Commit", "Configuration",
 * "User I/O", "System I/O", "Network" or "Other". TYPE is INTEGER, SIZE, BOOLEAN or TEXT. LIMITS is
 * RANGE(least, most), ONE_OF("this|that") or ANY. With ONLINE_ before its TYPE, ALTER SYSTEM SET
 * can change a parameter at any moment: read it at each use, and a text by
 * runtime_format_parameter().
 */
#ifndef STATISTIC
#define STATISTIC(id, name)
#endif
#ifndef WAIT_EVENT
#define WAIT_EVENT(id, name, class)
#endif
#ifndef LATCH
#define LATCH(id, name)
#endif
#ifndef PARAMETER
#define PARAMETER(type, name, initial, limits, description)
#endif

/* The first latch of common.def is the class of a zeroed latch, so that file comes first. */
#include "common/declared/common.def"

#include "common/declared/blocks.def"
#include "common/declared/cgs.def"
#include "common/declared/dlm.def"
#include "common/declared/engine.def"
#include "common/declared/node.def"
#include "common/declared/query.def"
#include "common/declared/session.def"

#undef STATISTIC
#undef WAIT_EVENT
#undef LATCH
#undef PARAMETER
