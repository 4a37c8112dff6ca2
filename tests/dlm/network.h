/* Lock tables of a few instances, joined by links that deliver only when a test says so. */
#pragma once

#include "common/bytes.h"
#include "dlm/survey.h"
#include "tests/support/support.h"

#define NODES 4

struct node {
	struct network *network;
	struct lock_table table;
	struct bytes links[NODES + 1]; /* encoded messages, by receiver */
};

struct network {
	struct node nodes[NODES + 1];
	instance_set members;
	instance_id home; /* masters everything while it is a member */
	bool tracing;
	struct bytes trace; /* a line for each message that was delivered */
};

/* Instances 1 to 3 are members, and thawed. */
void network_init(struct network *network, instance_id home);
void network_destroy(struct network *network);

static inline struct lock_table *table_of(struct network *network, instance_id instance)
{
	return &network->nodes[instance].table;
}

/* Delivers one message of a link, or all of all links. Both return whether there was any. */
bool network_deliver(struct network *network, instance_id from, instance_id to);
bool network_settle(struct network *network);

/* Loses all messages, and freezes the members. Those that are not in `members` lose their state. */
void network_fail(struct network *network, instance_set members);
/* The steps up to the end of the rebuild; and the rest. */
void network_rebuild(struct network *network);
void network_thaw(struct network *network);

/* The contended queues of all masters. */
struct survey network_survey(struct network *network);
