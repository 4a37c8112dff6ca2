/* The type that a statement names, as in a cast or a column's definition. */
#ifndef SQL_BINDER_TYPE_NAME_H
#define SQL_BINDER_TYPE_NAME_H

#include "sql/parser/parser.h"
#include "sql/types/type.h"

/* Knows nothing of serial, which is no type. The error has no position. */
MUST_USE struct error *bind_type_name(const PgQuery__TypeName *name, type_oid *type,
				      int32_t *typmod);

#endif
