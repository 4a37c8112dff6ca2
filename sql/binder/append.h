/* Arrays in an arena that grow at their end. The capacity is implied by the count. */
#pragma once

#include "common/arena.h"

static inline void *array_with_room(struct arena *arena, void *array, size_t count, size_t size)
{
	if (count == 0)
		return arena_alloc(arena, 2 * size);
	if (count == 1 || (count & (count - 1)) != 0)
		return array;
	return arena_grow(arena, array, count * size, 2 * count * size);
}

/* Only for an array that was built by APPEND alone. */
#define APPEND(arena, array, count, ...)                                                           \
	do {                                                                                       \
		__typeof__(*(array)) appended = (__VA_ARGS__);                                     \
		(array) = array_with_room(arena, array, count, sizeof(appended));                  \
		(array)[(count)++] = appended;                                                     \
	} while (0)
