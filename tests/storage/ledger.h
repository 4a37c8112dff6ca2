/*
 * A workload on bare blocks. Each block is an account. A transfer changes two in one group, so the
 * balances always add up to zero. It also moves hinted bytes under a checksum, so a replay that is
 * not exact to the byte shows. The ledger remembers which versions were acknowledged.
 */
#pragma once

#include "tests/storage/fixture.h"

#define LEDGER_OBJECT 7
#define LEDGER_TASKS 6

struct account {
	struct block_header header;
	int64_t balance;
	uint64_t version;
	scn_t stamp;
	uint32_t checksum; /* of `window` */
	uint8_t hinted[4];
	uint8_t window[200];
};

struct teller {
	struct ledger *ledger;
	struct member *member;
	struct task *tasks[LEDGER_TASKS];
	atomic_bool stopping;
	_Atomic uint64_t transfers;
};

struct ledger {
	struct fixture *fixture;
	uint32_t size;
	uint32_t shared_elements; /* 0: an element for each block */
	_Atomic uint64_t *acknowledged;
	_Atomic scn_t newest_commit;
	struct teller tellers[FIXTURE_MEMBERS + 1];
};

/* From the main thread. Starts the members, and formats the accounts on the first of them. */
struct ledger *ledger_create(struct fixture *fixture, instance_set members, uint32_t size,
			     uint32_t shared_elements);
/* Destroys the fixture too. */
void ledger_destroy(struct ledger *ledger);
struct member *ledger_member(struct ledger *ledger, instance_id id);
struct block_ref ledger_ref(const struct ledger *ledger, uint32_t account);

/* Each of these runs on one member, and waits. */
void ledger_transfer(struct ledger *ledger, instance_id id, uint32_t from, uint32_t to);
/* Adds one to a version, and does not wait for the redo. */
void ledger_touch(struct ledger *ledger, instance_id id, uint32_t account);
/* By block_read. */
uint64_t ledger_version(struct ledger *ledger, instance_id id, uint32_t account);
/* Checks every account, and their sum. No load may run. */
void ledger_audit(struct ledger *ledger, instance_id id);
void ledger_checkpoint(struct ledger *ledger, instance_id id);
void ledger_flush_cache(struct ledger *ledger, instance_id id);

/* Tasks that transfer and read at random, until they are stopped or their member is. */
void ledger_start_load(struct ledger *ledger, instance_set members);
/* Waits until each of these members has made so many more transfers. */
void ledger_await_transfers(struct ledger *ledger, instance_set members, uint64_t count);
void ledger_stop_load(struct ledger *ledger);
