/* The lock manager's vocabulary: resource names, the six modes and their algebra. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* The numbers are those that v$lock shows. */
enum lock_mode {
	LOCK_NONE = 0, /* no lock at all */
	LOCK_NL = 1,   /* null */
	LOCK_CR = 2,   /* concurrent read, SS */
	LOCK_CW = 3,   /* concurrent write, SX */
	LOCK_PR = 4,   /* protected read, S */
	LOCK_PW = 5,   /* protected write, SSX */
	LOCK_EX = 6,   /* exclusive, X */
};

/* A resource. Write one as RESOURCE("TX", id1, id2). */
struct resource_name {
	char type[2]; /* two capital letters */
	uint32_t id1;
	uint32_t id2;
};

#define RESOURCE(letters, first, second)                                                           \
	((struct resource_name){{(letters)[0], (letters)[1]}, (first), (second)})

/* The type of lock elements. Every other type is an enqueue. */
#define RESOURCE_TYPE_BLOCK "BL"

#define LOCK_VALUE_SIZE 32

/* A resource's value block. It starts as zeroes, and lasts while anyone has a lock, even in NL. */
struct lock_value {
	uint8_t bytes[LOCK_VALUE_SIZE];
	bool dubious; /* a writer died, or the latest value was lost; the next write clears it */
};

/* A name as text, such as "TX:65537:9". */
struct resource_text {
	char text[sizeof("TX:4294967295:4294967295")];
};

struct resource_text resource_name_text(struct resource_name name);

/* "NL" to "EX", and "--" for LOCK_NONE. */
const char *lock_mode_name(enum lock_mode mode);

static inline bool resource_name_equal(struct resource_name a, struct resource_name b)
{
	return a.id1 == b.id1 && a.id2 == b.id2 && a.type[0] == b.type[0] && a.type[1] == b.type[1];
}

static inline bool resource_is_block(struct resource_name name)
{
	return name.type[0] == RESOURCE_TYPE_BLOCK[0] && name.type[1] == RESOURCE_TYPE_BLOCK[1];
}

/* May two locks be granted at once? */
static inline bool lock_modes_compatible(enum lock_mode a, enum lock_mode b)
{
	static const bool matrix[LOCK_EX + 1][LOCK_EX + 1] = {
		/*            --  NL CR CW PR PW EX */
		[LOCK_NONE] = {1, 1, 1, 1, 1, 1, 1}, [LOCK_NL] = {1, 1, 1, 1, 1, 1, 1},
		[LOCK_CR] = {1, 1, 1, 1, 1, 1, 0},   [LOCK_CW] = {1, 1, 1, 1, 0, 0, 0},
		[LOCK_PR] = {1, 1, 1, 0, 1, 0, 0},   [LOCK_PW] = {1, 1, 1, 0, 0, 0, 0},
		[LOCK_EX] = {1, 1, 0, 0, 0, 0, 0},
	};

	return matrix[a][b];
}

/* The weakest mode that gives the rights of both. Only CW and PR are not ordered. */
static inline enum lock_mode lock_mode_join(enum lock_mode a, enum lock_mode b)
{
	if ((a == LOCK_CW && b == LOCK_PR) || (a == LOCK_PR && b == LOCK_CW))
		return LOCK_PW;
	return a > b ? a : b;
}

/* Does `held` give all the rights of `wanted`? */
static inline bool lock_mode_covers(enum lock_mode held, enum lock_mode wanted)
{
	return lock_mode_join(held, wanted) == held;
}
