/*
 * B-tree indexes. Keys are opaque and ordered by memcmp, a prefix before what extends it.
 *
 * An entry is a hint that some version of a row has that key. So entries have no undo: write the
 * row, then insert its entry. A delete needs no call at all, and an update needs one only for a
 * key that changed. Scans check each entry against the row, and dead entries are dropped unasked.
 */
#pragma once

#include "storage/heap/heap.h"

#define BTREE_MAX_KEY 2000 /* a longer key fails with 54000 */

struct index_key {
	struct slice bytes; /* `bytes.data` is NULL for a row that has no entry */
	bool may_repeat;    /* exempt from uniqueness, as a key with a NULL is */
};

/* A plain value. */
struct btree {
	struct segment segment;
	struct heap heap;
	bool unique;
	/* Computes a row's key, in `arena`. Called with nothing pinned. */
	struct error *(*key_of)(const void *context, struct slice row, struct arena *arena,
				struct index_key *key);
	const void *context;
};

/*
 * Makes a new, empty segment into the index of the rows that the snapshot sees. The caller keeps
 * writers away from the table. If a unique key repeats, the build stops, and `duplicate` is one of
 * the rows, in `arena`. An older snapshot that scans this index gets 72000, unless the table has
 * never held a row.
 */
MUST_USE struct error *btree_build(const struct btree *tree, const struct snapshot *snapshot,
				   struct arena *arena, struct row *duplicate);

/*
 * Adds the entry of a row that the transaction has just written. In a unique index it first waits
 * for other transactions that have the key pending. If a row then has the key, nothing is added and
 * `conflict` is that row's address; otherwise its block is 0. `arena` is for scratch.
 */
MUST_USE struct error *btree_insert(const struct btree *tree, struct transaction *transaction,
				    struct index_key key, struct row_address address,
				    struct arena *arena, struct row_address *conflict);

/*
 * A bound compares with as much of a key as its own length, so a bound on the leading columns
 * stands for all keys that begin with it. An empty one is no bound.
 */
struct key_bound {
	struct slice prefix;
	bool exclusive;
};

struct btree_range {
	struct key_bound low, high;
	bool backward;
	enum read_intent intent;
};

struct btree_scan;

/* The scan lives in `arena` and needs no closing. It keeps pointers to `tree` and to the bounds. */
struct btree_scan *btree_scan_open(const struct btree *tree, const struct snapshot *snapshot,
				   const struct btree_range *range, struct arena *arena);

/* Starts again on another range, in the same memory. */
void btree_scan_restart(struct btree_scan *scan, const struct btree_range *range);

/* The next row in key order. Its bytes, and some scratch, are put in `arena`. */
MUST_USE struct error *btree_scan_next(struct btree_scan *scan, struct arena *arena,
				       struct row *row);

/* Verifies the tree's structure, and that every row has its entry. A fault is returned as XX001. */
MUST_USE struct error *btree_check(const struct btree *tree, const struct snapshot *snapshot);
