/* Instance numbers, and sets of them. */
#pragma once

#include "common/base.h"

#define MAX_INSTANCES 64
#define NO_INSTANCE 0

typedef uint32_t instance_id;  /* 1 to MAX_INSTANCES */
typedef uint64_t instance_set; /* bit N - 1 stands for instance N */

static inline bool instance_is_valid(uint64_t number)
{
	return number >= 1 && number <= MAX_INSTANCES;
}

static inline instance_set instance_bit(instance_id id)
{
	ASSERT(instance_is_valid(id));
	return (instance_set)1 << (id - 1);
}

static inline bool instance_set_has(instance_set set, instance_id id)
{
	return instance_is_valid(id) && (set & instance_bit(id)) != 0;
}

static inline unsigned instance_set_count(instance_set set)
{
	return (unsigned)__builtin_popcountll(set);
}

/* The lowest member, or NO_INSTANCE. */
static inline instance_id instance_set_first(instance_set set)
{
	return set ? (instance_id)__builtin_ctzll(set) + 1 : NO_INSTANCE;
}

/* The lowest member above `id`, or NO_INSTANCE. */
static inline instance_id instance_set_next(instance_set set, instance_id id)
{
	return id >= MAX_INSTANCES ? NO_INSTANCE : instance_set_first(set >> id << id);
}

/* Declares `id` and visits the members in rising order. `set` is evaluated at each step. */
#define FOR_EACH_INSTANCE(id, set)                                                                 \
	for (instance_id id = instance_set_first(set); (id) != NO_INSTANCE;                        \
	     (id) = instance_set_next(set, id))

struct instance_set_text {
	char text[3 * MAX_INSTANCES];
};

/* "1,2,5", or "" for the empty set: log_info("%s", instance_set_format(set).text). */
struct instance_set_text instance_set_format(instance_set set);
