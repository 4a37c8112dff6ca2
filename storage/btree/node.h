/*
 * One block of a B-link tree. Entries are ordered by key and then by row address. Every node but
 * the last of its level has a high key, which its entries lie below, and a link to its right
 * neighbour. A node's low bound never changes, so a reader that came by a stale path only has to
 * move right, or to start again if the node is gone.
 */
#pragma once

#include "storage/btree/btree.h"
#include "storage/engine_state.h"

struct btree_node {
	struct block_header header;
	scn_t dropped_scn; /* when it last lost an entry; older snapshots may miss rows in a leaf */
	block_address right;
	uint32_t revision; /* rises whenever an entry leaves, or is vouched for again */
	uint16_t level;	   /* 0 in a leaf */
	uint16_t count;
	uint16_t entries_start;
	uint16_t high_key; /* its offset; 0 for none */
	uint16_t offsets[];
};

_Static_assert(sizeof(struct btree_node) == 48, "part of the image format");

/* Stored as key size, row address, the child in a branch, and the key. */
struct entry {
	struct slice key;
	struct row_address row;
	block_address child; /* holds the entries from this one up to the next */
};

#define LEAF_ENTRY_HEADER 8
#define NODE_MAX_ENTRIES (BLOCK_SIZE / (LEAF_ENTRY_HEADER + sizeof(uint16_t)))

/* A place among the entries: just before (key, row), or after all keys that begin with `key`. */
struct position {
	struct slice key;
	struct row_address row;
	bool after_prefix;
};

static inline struct position position_of(struct entry entry)
{
	return (struct position){.key = entry.key, .row = entry.row};
}

/* Negative if the entry lies before the position; zero if it is the very one named. */
int entry_compare(struct entry entry, const struct position *position);

struct entry entry_decode(const uint8_t *stored, unsigned level);
/* Returns the size. `stored` may be NULL. */
size_t entry_encode(struct entry entry, unsigned level, uint8_t *stored);
/* With its own copy of the key. */
struct entry entry_copy(struct entry entry, uint8_t key[BTREE_MAX_KEY]);

static inline struct entry node_entry(const struct btree_node *node, unsigned index)
{
	return entry_decode((const uint8_t *)node + node->offsets[index], node->level);
}

static inline struct entry node_high_key(const struct btree_node *node)
{
	return entry_decode((const uint8_t *)node + node->high_key, node->level);
}

/* A node that was merged into its neighbour. */
static inline bool node_is_gone(const struct btree_node *node)
{
	return node->header.kind == BLOCK_EMPTY;
}

/* One that is gone passes. */
MUST_USE struct error *node_validate(const struct btree_node *node, struct block_ref ref);

/* The number of entries before the position. */
unsigned node_search(const struct btree_node *node, const struct position *position);
bool node_has_at(const struct btree_node *node, unsigned index, const struct position *position);
/* Whether the position lies in a node further right. */
bool node_is_left_of(const struct btree_node *node, const struct position *position);

bool node_has_room(const struct btree_node *node, struct entry entry);
void node_insert(struct change *change, struct buffer *buffer, unsigned index, struct entry entry);

/* A node in private memory: built by appending in order, and logged whole. */
struct node_image {
	union {
		struct btree_node node;
		uint8_t bytes[BLOCK_SIZE];
	};
};

/* Starts an empty successor of `old`, or a first leaf for NULL. */
void node_image_begin(struct node_image *image, const struct btree_node *old);
void node_image_append(struct node_image *image, struct entry entry);
void node_image_set_right(struct node_image *image, struct entry high_key, block_address right);
/* Ends it where `old` ends: with the same high key and right link, if that has them. */
void node_image_copy_right(struct node_image *image, const struct btree_node *old);
void node_image_write(const struct node_image *image, struct change *change, struct buffer *buffer);

/* 54000 for a key that is too long. */
MUST_USE struct error *key_check_size(struct slice key);
