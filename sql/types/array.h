/* Arrays, of one dimension. An array value is flat, and knows the type of its elements. */
#pragma once

#include "sql/types/type.h"

/* Copies the elements, which may be NULL, into a new array that starts at subscript 1. */
MUST_USE struct error *array_build(struct arena *arena, type_oid element,
				   const struct value *elements, size_t count, struct value *array);

/* The same with another first subscript; int2vector and oidvector start at 0. */
MUST_USE struct error *array_build_from(struct arena *arena, type_oid element, int32_t lower_bound,
					const struct value *elements, size_t count,
					struct value *array);

/* These want an array that is not NULL. Elements point into it. */
type_oid array_element_type(struct value array);
size_t array_count(struct value array);
int32_t array_lower_bound(struct value array);

/* The element at `index`, from 0 and below array_count, in constant time. */
struct value array_element(struct value array, size_t index);

/* SQL's array[subscript]: NULL if either is NULL, or out of range. */
struct value array_subscript(struct value array, struct value subscript);

/* All the elements. */
struct value *array_unpack(struct arena *arena, struct value array);
