#include "sql/executor/key_set.h"

#include "common/statistics.h"
#include "sql/executor/internal.h"

struct key_level {
	struct key_file file;
	unsigned height;
	struct key_level *next;
};

struct error *key_set_has(struct key_set *set, struct slice key, bool *found)
{
	*found = key_table_find(&set->newest, key) != NULL;
	for (struct key_level *level = set->levels; level && !*found; level = level->next)
		TRY(key_file_has(&level->file, key, found));
	return NULL;
}

static void drop_level(struct key_level **place)
{
	struct key_level *level = *place;

	*place = level->next;
	key_file_destroy(&level->file);
	free(level);
}

static struct error *copy_keys(struct key_file *from, struct key_file *to)
{
	struct record record;
	bool found;

	key_file_seek_all(from);
	for (;;) {
		TRY(key_file_next(from, &record, &found));
		if (!found)
			return NULL;
		TRY(key_file_add(to, record, work_memory()));
	}
}

static struct error *move_to_disk(struct key_set *set)
{
	struct key_level *level = NEW(struct key_level);

	stat_add(STAT_HASH_SPILLS, 1);
	level->next = set->levels;
	set->levels = level;
	for (struct key_entry *entry = set->newest.first; entry; entry = entry->next)
		TRY(key_file_add(&level->file, (struct record){.key = entry->key}, work_memory()));
	key_table_clear(&set->newest);
	for (; level->next && level->next->height == level->height; level->height++) {
		TRY(copy_keys(&level->next->file, &level->file));
		drop_level(&level->next);
	}
	return key_file_seal(&level->file);
}

struct error *key_set_add(struct key_set *set, struct slice key)
{
	key_table_add(&set->newest, key, 0);
	return key_table_memory(&set->newest) > work_memory() ? move_to_disk(set) : NULL;
}

void key_set_destroy(struct key_set *set)
{
	key_table_destroy(&set->newest);
	while (set->levels)
		drop_level(&set->levels);
}
