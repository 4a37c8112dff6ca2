/*
 * The contents of one simulated file: a sparse set of pages behind a volatile write cache. Every
 * reader sees the newest bytes, but a page remembers what it held before each unsynced write.
 */
#pragma once

#include "common/hash.h"
#include "common/list.h"

#define MEDIUM_PAGE 4096
#define MEDIUM_SECTOR 512

struct range {
	uint64_t start, end;
};

struct medium {
	uint64_t size, durable_size;
	struct hash_table pages;
	struct list unsynced;
	uint64_t writes;
	struct range *reserved;
	size_t reserved_count;
};

void medium_init(struct medium *medium);
void medium_destroy(struct medium *medium);
void medium_read(const struct medium *medium, uint64_t offset, void *data, size_t size);
void medium_write(struct medium *medium, uint64_t offset, const void *data, size_t size,
		  bool durable);
/* Makes durable all that was written when `medium->writes` had this value. */
void medium_sync(struct medium *medium, uint64_t writes);
/* Each page, or each of its sectors, falls back to any state that it had since it was synced. */
void medium_lose_power(struct medium *medium);

void medium_reserve(struct medium *medium, struct range range);
bool medium_is_reserved(const struct medium *medium, struct range range);
