/* What an operator does beside a running cluster, from the director. */
#pragma once

#include <stdbool.h>

/* Takes an online backup in the background, whatever happens to the cluster meanwhile. */
void operator_start_backup(void);
bool operator_is_idle(void);
/* Restores the backup, if there is one, and makes the result the stopped cluster's image. */
bool operator_restore(void);

/* A pause or a stall of the disk can outlast the faults, and looks like a death from afar. */
bool operator_can_see_heartbeats(void);
/* Compares what `paraserv status` would say with the truth, while all instances are open. */
void operator_check_status(void);
