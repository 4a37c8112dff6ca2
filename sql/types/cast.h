/* Conversions between types, and the choice of one type for several expressions. */
#pragma once

#include "sql/types/type.h"
#include "sql/types/volatility.h"

/* Each allows what the ones before it allow. */
enum cast_context {
	CAST_IMPLICIT,
	CAST_ASSIGNMENT,
	CAST_EXPLICIT
};

struct cast;

typedef struct error *cast_function(const struct cast *cast, const struct call_context *context,
				    struct value value, struct value *result);

/* Plain data: it can be copied into a plan and shared between sessions. */
struct cast {
	type_oid from;
	type_oid to;
	int32_t typmod;
	bool is_explicit; /* an explicit cast cuts a long string; any other refuses it */
	enum volatility volatility;
	cast_function *convert; /* NULL if the two types have the same representation */
};

/*
 * Finds the conversion to `to` and then to `typmod`; false if `context` allows none. The two types
 * may be the same. TYPE_UNKNOWN, whose values are text, converts to every type.
 */
bool cast_find(type_oid from, type_oid to, int32_t typmod, enum cast_context context,
	       struct cast *cast);

bool cast_is_implicit(type_oid from, type_oid to);

/* Whether the cast leaves every value as it is, so that it need not run. */
static inline bool cast_is_relabeling(const struct cast *cast)
{
	return !cast->convert && cast->typmod == TYPMOD_NONE;
}

/* NULL stays NULL. The result may point into `value`. */
MUST_USE struct error *cast_apply(const struct cast *cast, const struct call_context *context,
				  struct value value, struct value *result);

/*
 * The type that the branches of a `construct` ("CASE", "UNION", "COALESCE", "VALUES", "ARRAY") all
 * convert to implicitly: text if all are unknown. Fails with 42804 or 42846.
 */
MUST_USE struct error *type_common(const char *construct, const type_oid *types, size_t count,
				   type_oid *common);
