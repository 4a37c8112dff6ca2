/* Where each task stands, for explaining a hang or a crash. Names come from addr2line. */
#pragma once

/* The current stack, then every parked task that is not idle. */
void print_all_tasks(void);
/* Makes a fault, an abort, or a run of more than `seconds` on the processor fail the seed. */
void catch_crashes(unsigned seconds);
