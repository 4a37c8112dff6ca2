/* What the two halves of `paraserv top` share: top.c takes samples, and top_screen.c shows them. */
#pragma once

#include "common/wait.h"
#include "node/cli/client.h"

/* The rows of the first three begin with a number and a name, and go on with counters. */
enum sample_part {
	STATISTICS,
	WAITS,
	HOT_BLOCKS,
	SESSIONS,
	PART_COUNT
};

struct sample {
	nanoseconds taken;
	PGresult *parts[PART_COUNT];
};

/* Draws the rates between two samples. With `trouble`, that is shown in place of the details. */
void top_draw(const struct cgs_status *status, const struct sample *old, const struct sample *new,
	      const char *trouble);
