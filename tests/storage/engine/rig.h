/*
 * Engines on the storage fixture, and one table with a unique index. A row is a number, a version
 * and a size, from which all its bytes follow. Call everything from the main thread: each call runs
 * on the session's instance.
 */
#pragma once

#include "dlm/enqueue.h"
#include "storage/btree/btree.h"
#include "storage/engine.h"
#include "tests/storage/fixture.h"

#define RIG_SESSIONS 4
#define LEAST_ROW 12

struct item {
	uint32_t number;
	uint32_t version; /* 0: there is no such row */
	uint32_t size;
};

struct session {
	struct rig *rig;
	struct member *member;
	struct lock_group locks;
	struct transaction *transaction; /* NULL while its instance is down */
	scn_t repeatable;		 /* its transaction's snapshot, or 0 at READ COMMITTED */
};

struct rig {
	struct fixture *fixture;
	struct btree tree;
	size_t key_padding; /* makes keys longer, and so trees taller */
	struct session sessions[RIG_SESSIONS];
};

/* Set parameters and table options between these two. Sessions are dealt out over the instances. */
struct rig *rig_create(void);
void rig_start(struct rig *rig, unsigned instances);
void rig_destroy(struct rig *rig);

/* Starts an instance again after member_crash or member_leave. */
void rig_restart(struct rig *rig, instance_id instance);
/* Returns when the horizon has passed all commits so far, and freed space has been published. */
void rig_reclaim(struct rig *rig);
/* The table and the index together. */
uint32_t rig_used_blocks(struct rig *rig);
void rig_check(struct rig *rig);

/* Statements. One that fails is undone. */
MUST_USE struct error *session_insert(struct session *session, struct item item);
/* A version of 0 deletes the row. The item may have another number. */
MUST_USE struct error *session_replace(struct session *session, uint32_t number, struct item item);
/* Fills `items`, by number, from a table scan; or from an index scan of [low, high]. */
MUST_USE struct error *session_scan(struct session *session, struct item *items, uint32_t count);
MUST_USE struct error *session_range(struct session *session, struct item *items, uint32_t low,
				     uint32_t high, bool backward);

void session_begin_repeatable(struct session *session);
void session_end(struct session *session, bool commit);
void session_rollback_to(struct session *session, savepoint point);
