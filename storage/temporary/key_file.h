/*
 * Records in a temporary file that are looked up by key: a hash table for what has outgrown memory
 * and cannot be put off. It is filled, sealed, and then only read. The records lie in the order of
 * their keys' hashes, and memory holds one hash for each 4 KiB, so a look-up is one small read.
 * Calls that return an error may wait.
 */
#pragma once

#include "storage/temporary/sorter.h"

/* Zeroed, it is empty. */
struct key_file {
	struct sorter sorter; /* until it is sealed */
	struct spool records;
	struct bytes directory;
	struct spool_reader reader;
	struct bytes key; /* being added or looked for, behind its hash; empty for all keys */
	uint64_t count;
};

/* A key may come many times. `memory` is for sorting. */
MUST_USE struct error *key_file_add(struct key_file *file, struct record record, size_t memory);
MUST_USE struct error *key_file_seal(struct key_file *file);

/*
 * Choose what key_file_next gives: a key's records in the order they came, or every record. The
 * file must not be empty.
 */
void key_file_seek(struct key_file *file, struct slice key);
void key_file_seek_all(struct key_file *file);

/* The record lasts until the next call. */
MUST_USE struct error *key_file_next(struct key_file *file, struct record *record, bool *found);
MUST_USE struct error *key_file_has(struct key_file *file, struct slice key, bool *found);

/* A number of its own for the record that was given last. They are fairly dense, and from 1. */
uint64_t key_file_place(const struct key_file *file);

/* Leaves it empty. */
void key_file_destroy(struct key_file *file);
