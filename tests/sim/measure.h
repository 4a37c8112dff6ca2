/* How the protocols scale, in simulated time and with no faults but one kill. */
#pragma once

#include <stdint.h>

/* Prints one row of a Markdown table. Once in a process. */
void measure_run(uint64_t seed, unsigned nodes, unsigned shared_percent);
