/*
 * A census is what one observer knows of all the slots: their last reading, whose lock is free,
 * and how long each heartbeat has stood still. From that it tells who is certainly gone.
 */
#pragma once

#include "cgs/slots.h"

/* Why a process can no longer write to the image. A time-out alone is never a proof. */
enum proof {
	PROOF_NONE,
	PROOF_CLOSED,	 /* it said so */
	PROOF_SUCCESSOR, /* a later process had one of these proofs when it claimed the slot */
	PROOF_LOCK,
	PROOF_OPERATOR,
	PROOF_REBOOT, /* it ran on this machine, under an earlier boot */
	PROOF_COPY,   /* it ran on the file that this image was copied from */
	PROOF_KILL,   /* the lock, after a SIGKILL of ours */
	PROOF_AGENT,
	PROOF_AGENT_AND_LOCK, /* the lock, while the agent was at work */
};

const char *proof_name(enum proof proof);

struct census {
	struct voting_area area;
	struct file *lock_file;	 /* NULL if it could not be opened */
	struct whereabouts here; /* the observer's own */
	nanoseconds timeout;	 /* the stillness that a reboot or a copy must show as well */

	struct slot slots[MAX_INSTANCES + 1];
	nanoseconds still_for[MAX_INSTANCES + 1];
	instance_set used;
	instance_set unlocked; /* we share their lock, and it is free */
	instance_set beating;  /* we have seen the heartbeat of their present process advance */
	struct decision last;  /* the newest decision */
	incarnation_t completed;
};

/* Release it with free(). The lock file stays the caller's. */
struct census *census_create(struct voting_area area, struct file *lock_file, bool one_host,
			     nanoseconds timeout);

/* Reads all slots. A heartbeat that has not moved since the last time was still for `elapsed`. */
MUST_USE struct error *census_read(struct census *census, nanoseconds elapsed);

/*
 * Reads only as far as the slots known to be in use, and `more`. That is not enough for a ballot.
 */
MUST_USE struct error *census_refresh(struct census *census, instance_set more);

/* Whether a process's lock is one that the observer can see, on the observer's image. */
bool census_shares_lock(const struct census *census, const struct whereabouts *where);

/* Whether a process has the observer's machine id, and another boot id. */
bool census_ran_before_reboot(const struct census *census, const struct whereabouts *where);

/* Whether that process of an instance is gone, as of the last reading. */
enum proof census_proof(const struct census *census, instance_id instance, generation_t generation);

/* The same for the process that has the slot. */
bool census_is_gone(const struct census *census, instance_id instance);

/* Whether stillness is all that a proof by reboot or by copy still lacks. */
bool census_will_prove(const struct census *census, instance_id instance);

/* Whether a member of the last decision has left it cleanly. */
bool census_has_left(const struct census *census, instance_id member);

/* The process of an instance that the last decision may have let write, unrecovered; or 0. */
generation_t census_accountable(const struct census *census, instance_id instance);

/* Whether that process has lost its slot to another, with no proof that it is gone. */
bool census_is_displaced(const struct census *census, instance_id instance);

/* The refusal of an instance whose lock the observer cannot see, where one host is all there is. */
MUST_USE struct error *census_foreign_lock_error(const struct census *census, instance_id instance,
						 const struct whereabouts *where);
