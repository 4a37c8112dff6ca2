/* How the alert log and trace files write times and users' text. */
#pragma once

#include "common/bytes.h"

/* The wall clock, as 2001-02-03T04:05:06.000007Z. */
void log_append_timestamp(struct bytes *line);
/* Escapes control characters, so that the text cannot forge a line or steer a terminal. */
void log_append_escaped(struct bytes *line, struct slice text);
