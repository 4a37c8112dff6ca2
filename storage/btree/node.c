#include "storage/btree/node.h"

#define MAX_LEVEL 32

static size_t header_size(unsigned level)
{
	return LEAF_ENTRY_HEADER + (level ? sizeof(block_address) : 0);
}

int entry_compare(struct entry entry, const struct position *position)
{
	if (position->after_prefix) {
		struct slice start = {entry.key.data, MIN(entry.key.size, position->key.size)};

		return slice_compare(start, position->key) <= 0 ? -1 : 1;
	}
	int order = slice_compare(entry.key, position->key);

	if (order)
		return order;
	if (entry.row.block != position->row.block)
		return entry.row.block < position->row.block ? -1 : 1;
	return entry.row.slot - position->row.slot;
}

struct entry entry_decode(const uint8_t *stored, unsigned level)
{
	return (struct entry){
		.key = {stored + header_size(level), load_le16(stored)},
		.row = {load_le32(stored + 2), load_le16(stored + 6)},
		.child = level ? load_le32(stored + LEAF_ENTRY_HEADER) : 0,
	};
}

size_t entry_encode(struct entry entry, unsigned level, uint8_t *stored)
{
	if (stored) {
		store_le16(stored, entry.key.size);
		store_le32(stored + 2, entry.row.block);
		store_le16(stored + 6, entry.row.slot);
		if (level)
			store_le32(stored + LEAF_ENTRY_HEADER, entry.child);
		if (entry.key.size)
			memcpy(stored + header_size(level), entry.key.data, entry.key.size);
	}
	return header_size(level) + entry.key.size;
}

struct entry entry_copy(struct entry entry, uint8_t key[BTREE_MAX_KEY])
{
	ASSERT(entry.key.size <= BTREE_MAX_KEY);
	if (entry.key.size)
		memmove(key, entry.key.data, entry.key.size);
	entry.key.data = key;
	return entry;
}

static size_t offsets_end(const struct btree_node *node)
{
	return sizeof(*node) + node->count * sizeof(node->offsets[0]);
}

struct error *node_validate(const struct btree_node *node, struct block_ref ref)
{
	if (node_is_gone(node) && !node->count && !node->level && !node->right)
		return NULL;
	if (node->header.kind != BLOCK_BTREE || node->level > MAX_LEVEL ||
	    node->entries_start > BLOCK_SIZE || offsets_end(node) > node->entries_start ||
	    (node->level && !node->count) || !node->right != !node->high_key)
		return corrupt_block(ref, "not an index block");
	return NULL;
}

unsigned node_search(const struct btree_node *node, const struct position *position)
{
	unsigned low = 0;
	unsigned high = node->count;

	while (low < high) {
		unsigned middle = (low + high) / 2;

		/* One of these is compared next. */
		__builtin_prefetch((const uint8_t *)node + node->offsets[(low + middle) / 2]);
		__builtin_prefetch((const uint8_t *)node + node->offsets[(middle + high) / 2]);
		if (entry_compare(node_entry(node, middle), position) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool node_has_at(const struct btree_node *node, unsigned index, const struct position *position)
{
	return index < node->count && entry_compare(node_entry(node, index), position) == 0;
}

bool node_is_left_of(const struct btree_node *node, const struct position *position)
{
	return node->right && entry_compare(node_high_key(node), position) <= 0;
}

bool node_has_room(const struct btree_node *node, struct entry entry)
{
	return offsets_end(node) + sizeof(node->offsets[0]) +
		       entry_encode(entry, node->level, NULL) <=
	       node->entries_start;
}

void node_insert(struct change *change, struct buffer *buffer, unsigned index, struct entry entry)
{
	const struct btree_node *node = buffer_data(buffer);
	uint8_t stored[LEAF_ENTRY_HEADER + sizeof(block_address) + BTREE_MAX_KEY];
	size_t size = entry_encode(entry, node->level, stored);
	size_t place = sizeof(*node) + index * sizeof(node->offsets[0]);

	ASSERT(node_has_room(node, entry));
	CHANGE_SET(change, buffer, node->entries_start, node->entries_start - size);
	change_put(change, buffer, node->entries_start, stored, size);
	if (index < node->count)
		change_move(change, buffer, place + sizeof(node->offsets[0]), place,
			    offsets_end(node) - place);
	CHANGE_SET(change, buffer, node->offsets[index], node->entries_start);
	CHANGE_SET(change, buffer, node->count, node->count + 1);
}

void node_image_begin(struct node_image *image, const struct btree_node *old)
{
	memset(image, 0, sizeof(*image));
	image->node.entries_start = BLOCK_SIZE;
	if (old) {
		image->node.dropped_scn = old->dropped_scn;
		image->node.revision = old->revision + 1;
		image->node.level = old->level;
	}
}

static uint16_t node_image_store(struct node_image *image, struct entry entry)
{
	struct btree_node *node = &image->node;

	node->entries_start -= entry_encode(entry, node->level, NULL);
	ASSERT(offsets_end(node) <= node->entries_start);
	entry_encode(entry, node->level, image->bytes + node->entries_start);
	return node->entries_start;
}

void node_image_append(struct node_image *image, struct entry entry)
{
	size_t place = offsets_end(&image->node);

	image->node.count++;
	store_le16(image->bytes + place, node_image_store(image, entry));
}

void node_image_set_right(struct node_image *image, struct entry high_key, block_address right)
{
	image->node.high_key = node_image_store(image, high_key);
	image->node.right = right;
}

void node_image_copy_right(struct node_image *image, const struct btree_node *old)
{
	if (old->right)
		node_image_set_right(image, node_high_key(old), old->right);
}

void node_image_write(const struct node_image *image, struct change *change, struct buffer *buffer)
{
	const struct btree_node *node = &image->node;
	size_t start = sizeof(node->header);

	change_format(change, buffer, BLOCK_BTREE);
	change_put(change, buffer, start, image->bytes + start, offsets_end(node) - start);
	if (node->entries_start < BLOCK_SIZE)
		change_put(change, buffer, node->entries_start, image->bytes + node->entries_start,
			   BLOCK_SIZE - node->entries_start);
}

struct error *key_check_size(struct slice key)
{
	if (key.size <= BTREE_MAX_KEY)
		return NULL;
	return error_new("54000", "an index key of %zu bytes exceeds the limit of %d", key.size,
			 BTREE_MAX_KEY);
}
