/*
 * Process groups. An instance registers in a named group with a line of data, and every member
 * learns of it. A registration lasts until it is withdrawn or its instance departs. A joiner knows
 * all registrations before it is stable. v$process_groups lists them. Nothing here waits.
 */
#pragma once

#include "cgs/cgs.h"

#define CGS_GROUP_NAME_SIZE 64
#define CGS_GROUP_DATA_SIZE 272
#define CGS_MOST_GROUPS 32 /* for each instance */

/* The instances that admit clients, each with its address. */
#define CGS_GROUP_OPEN "open"

/*
 * Registers, or replaces the data. 54000 past the limits above. A peer knows of it before it
 * handles any later message or call from this instance.
 */
MUST_USE struct error *cgs_group_register(struct cgs *cgs, const char *group, const char *data);
void cgs_group_deregister(struct cgs *cgs, const char *group);

instance_set cgs_group_members(struct cgs *cgs, const char *group);
/* False if that instance is not in the group. */
bool cgs_group_data(struct cgs *cgs, const char *group, instance_id member,
		    char data[CGS_GROUP_DATA_SIZE]);
