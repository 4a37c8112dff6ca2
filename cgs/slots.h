/*
 * The layout of the voting area: a header, then a slot of four blocks for each instance.
 *
 *   record, two copies   who has the slot, and its part in the ballots. Written in turn, durably
 *   heartbeat            what its process sees now. Written often, and never synced
 *   orders               the operator's word. The only block that the slot's owner does not write
 *
 * The structures below are the bytes on disk. Each block starts with a checksum and a tag.
 */
#pragma once

#include "cgs/voting.h"
#include "common/env.h"

_Static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "the voting area is little-endian");

#define VOTING_VERSION 1
#define VOTING_BLOCK ((size_t)IO_ALIGNMENT)
#define SLOT_SIZE (4 * VOTING_BLOCK)
#define MOST_OUTLIVED 16

/* Names one process of an instance: a count of the slot's claims, above 32 random bits. */
typedef uint64_t generation_t;

struct voting_header {
	uint32_t version;
	uint32_t unused;
	uint8_t image_id[16];
	uint8_t secret[32];
};

/* What a vote decides. The sets mean what they do in struct cgs_reconfiguration. */
struct decision {
	incarnation_t incarnation;
	instance_set members;
	instance_set joiners;
	instance_set leavers;
	instance_set dead;
	/* Of each member, and of each dead instance that is not one. By instance number. */
	generation_t generations[MAX_INSTANCES + 1];
};

/* Where a process runs, and how to reach it or stop it. */
struct whereabouts {
	struct file_identity lock;
	struct file_identity image;
	uint8_t machine_id[16];
	uint64_t pid_namespace;
	uint64_t start_time;
	int32_t pid;
	uint16_t interconnect_port;
	uint16_t client_port;
	uint32_t image_is_device;
	uint32_t one_host; /* it admits no instance whose lock it cannot see */
	char interconnect_host[64];
	char client_host[CGS_HOST_SIZE];
	char host_name[CGS_HOST_SIZE];
	char plug[CGS_HOST_SIZE];
};

struct slot_record {
	uint64_t sequence; /* 0 in a slot that was never claimed */
	generation_t generation;
	uint64_t closed;	  /* this process has promised to write no more */
	generation_t last_leaver; /* the newest process that left an incarnation cleanly */
	incarnation_t completed;  /* the newest reconfiguration known to be complete */
	struct whereabouts where;
	/* Disk Paxos. This state belongs to the slot, and passes from each process to the next. */
	incarnation_t ballot_for;
	uint64_t promised;
	uint64_t accepted_in;
	struct decision accepted;
	struct decision decided;
	/* Earlier processes that a claimant of the slot proved gone, newest first. 0 is none. */
	generation_t outlived[MOST_OUTLIVED];
};

struct slot_heartbeat {
	generation_t generation;
	uint64_t count;
	incarnation_t completed;  /* by this process */
	incarnation_t voting_for; /* 0 while it is in an incarnation */
	instance_set linked;	  /* while it votes: over the interconnect */
	instance_set reachable;	  /* and by the node monitor too */
	uint64_t state;		  /* enum cgs_state */
	char waiting_for[CGS_TEXT_SIZE];
};

/* Each names the process that it concerns. */
struct slot_orders {
	generation_t confirmed_off;
	generation_t partitioned;
};

_Static_assert(sizeof(struct slot_record) == 2256, "the layout on disk has changed");
_Static_assert(sizeof(struct slot_heartbeat) == 312, "the layout on disk has changed");

struct slot {
	struct slot_record record;
	struct slot_heartbeat heartbeat; /* zero if it was being written */
	struct slot_orders orders;
};

struct voting_area {
	struct file *image;
	uint64_t offset;
};

/* All of these wait for the disk. */
MUST_USE struct error *voting_read_header(struct voting_area area, struct voting_header *header);

/*
 * Reads `count` slots from `first` on. Each record is at least as new as the last whose write
 * had finished before the call, which is what Disk Paxos needs of a disk.
 */
MUST_USE struct error *slots_read(struct voting_area area, instance_id first, unsigned count,
				  struct slot *slots);
MUST_USE struct error *slot_read_orders(struct voting_area area, instance_id instance,
					struct slot_orders *orders);

/* Advances the sequence, and writes over the older copy. */
MUST_USE struct error *slot_write_record(struct voting_area area, instance_id instance,
					 struct slot_record *record);
MUST_USE struct error *slot_write_heartbeat(struct voting_area area, instance_id instance,
					    const struct slot_heartbeat *heartbeat);
MUST_USE struct error *slot_write_orders(struct voting_area area, instance_id instance,
					 const struct slot_orders *orders);

/* Where the slot lies in the image. Its lock is the byte at that offset of the lock file. */
uint64_t slot_offset(struct voting_area area, instance_id instance);
