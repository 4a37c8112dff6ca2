/*
 * Trace files, for reports that are too long for the alert log. Each is one report, and only its
 * owner can read it. An instance keeps its newest TRACES_KEPT of each kind.
 */
#pragma once

#include "common/bytes.h"
#include "common/error.h"

#define TRACE_FOLDER "trace"
#define TRACES_KEPT 100

/* Adds a line to a report. Control characters are escaped as in the alert log. */
PRINTF_LIKE(2, 3) void trace_line(struct bytes *report, const char *format, ...);

/*
 * Writes the file, and appends its path from the cluster's folder to `path`. That stays empty
 * after an error, and where the env keeps no traces. Waits.
 */
MUST_USE struct error *trace_write(const char *kind, struct slice report, struct bytes *path);
