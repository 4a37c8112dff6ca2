/*
 * The voting area of an image, seen from outside a running instance: for `paraserv format`,
 * `status`, `fence` and `evict`. These run in a task, and wait for the disk.
 */
#pragma once

#include "cgs/cgs.h"

/* A header, then four blocks of 4 KiB for each slot. The offset must be a multiple of 4 KiB. */
#define CGS_VOTING_SIZE ((uint64_t)(1024 + 64) * 1024)

/* Writes and syncs an empty voting area, with a new image id and a new cluster secret. */
MUST_USE struct error *cgs_format(struct file *image, uint64_t offset);

enum cgs_state {
	CGS_STATE_DOWN,
	CGS_STATE_JOINING,
	CGS_STATE_JOINED, /* a member that does not admit clients yet */
	CGS_STATE_OPEN,
	CGS_STATE_RECONFIGURING,
};

/* "down", "joining", "joined", "open" or "reconfiguring". */
const char *cgs_state_name(enum cgs_state state);

#define CGS_HOST_SIZE 256
#define CGS_TEXT_SIZE 256

struct cgs_slot_status {
	bool used;   /* an instance of this number has run on the image */
	bool closed; /* and its last process left cleanly */
	enum cgs_state state;
	bool local; /* its lock is ours to see, and `pid` is in our pid namespace */
	int32_t pid;
	char host[CGS_HOST_SIZE];
	uint16_t port;
	incarnation_t completed;	 /* the newest reconfiguration that it completed */
	char waiting_for[CGS_TEXT_SIZE]; /* or "" */
};

struct cgs_status {
	incarnation_t incarnation; /* the newest decided */
	instance_set members;
	struct cgs_slot_status slots[MAX_INSTANCES + 1]; /* by instance number */
};

/*
 * Reads all slots. An instance is down if its slot is closed or its lock is free. Where the lock is
 * on another host or file, it is down if its disk heartbeat stands still, which takes 1.5 s.
 */
MUST_USE struct error *cgs_read_status(struct file *image, uint64_t offset, const char *lock_path,
				       struct cgs_status *status);

/*
 * Records the operator's word that the present process of an instance is off. Refuses if its lock
 * is held or its heartbeat advances. The word does not cover a later process of that number.
 * If a member lost its slot to a second process without a proof, the word is about that member.
 */
MUST_USE struct error *cgs_confirm_fenced(struct file *image, uint64_t offset,
					  const char *lock_path, instance_id instance);

/* Makes the present process of an instance drop all interconnect frames, both ways, for good. */
MUST_USE struct error *cgs_order_partition(struct file *image, uint64_t offset,
					   instance_id instance);
