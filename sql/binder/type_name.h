/* The type that a statement names, as in a cast or a column's definition. */
#pragma once

#include "sql/parser/parser.h"
#include "sql/types/type.h"

/* Knows nothing of serial, which is no type. The error has no position. */
MUST_USE struct error *bind_type_name(const PgQuery__TypeName *name, type_oid *type,
				      int32_t *typmod);
