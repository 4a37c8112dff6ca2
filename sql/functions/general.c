/* Functions about types and NULLs, and those that draw random numbers. */
#include "common/clock.h"
#include "sql/functions/builtin.h"
#include "sql/types/bytea.h"
#include "sql/types/numeric.h"

FUNCTION(type_of)
{
	return give(result, value_integer(argument_type(call, 0)));
}

FUNCTION(format_type)
{
	type_oid type = (type_oid)integer_argument(call, 0);
	int32_t typmod =
		argument(call, 1).is_null ? TYPMOD_NONE : (int32_t)integer_argument(call, 1);

	if (argument(call, 0).is_null)
		return give(result, value_null());
	if (type == TYPE_INVALID)
		return give(result, value_string("-"));
	/* Plain "character" would mean char(1). */
	if (type == TYPE_BPCHAR && typmod < 0 && !argument(call, 1).is_null)
		return give(result, value_string("bpchar"));
	return give(result, value_string(type_format(call_arena(call), type, typmod)));
}

/* The variant says whether to count the NULLs or the others. */
FUNCTION(count_nulls)
{
	*result = value_integer(0);
	for (size_t i = 0; i < argument_count(call); i++)
		result->integer += argument(call, i).is_null == call_variant(call);
	return NULL;
}

FUNCTION(nvl2)
{
	return give(result, argument(call, argument(call, 0).is_null ? 2 : 1));
}

FUNCTION(size_pretty)
{
	static const char *const units[] = {"bytes", "kB", "MB", "GB", "TB", "PB"};
	int64_t size = integer_argument(call, 0);
	size_t unit = 0;

	if (argument_type(call, 0) == TYPE_NUMERIC)
		TRY(numeric_to_integer(argument(call, 0), TYPE_INT8, &size));

	int64_t halves = size / 512;

	for (; (size >= 10240 || size <= -10240) && unit + 1 < ARRAY_SIZE(units); unit++) {
		size = (halves + THREE_WAY(halves, 0)) / 2;
		halves /= 1024;
	}
	return give(result, value_string(arena_printf(call_arena(call), "%lld %s", (long long)size,
						      units[unit])));
}

FUNCTION(random_fraction)
{
	return give(result, value_real((double)(random_integer() >> 11) * 0x1p-53));
}

/* Version 4, in the variant of RFC 4122. */
FUNCTION(random_uuid)
{
	uint8_t *uuid = arena_alloc(call_arena(call), UUID_SIZE);

	random_bytes(uuid, UUID_SIZE);
	uuid[6] = (uuid[6] & 0x0F) | 0x40;
	uuid[8] = (uuid[8] & 0x3F) | 0x80;
	return give(result, value_bytes(uuid, UUID_SIZE));
}

static const struct function rows[] = {
	{"pg_typeof", TYPE_REGTYPE, {TYPE_ANY}, type_of, .accepts_null = true},
	{"format_type", TYPE_TEXT, {TYPE_OID, TYPE_INT4}, format_type, .accepts_null = true},
	{"num_nulls",
	 TYPE_INT4,
	 {TYPE_ANY},
	 count_nulls,
	 .accepts_null = true,
	 .is_variadic = true,
	 .variant = true},
	{"num_nonnulls",
	 TYPE_INT4,
	 {TYPE_ANY},
	 count_nulls,
	 .accepts_null = true,
	 .is_variadic = true},
	{"nvl2",
	 TYPE_ANYCOMPATIBLE,
	 {TYPE_ANY, TYPE_ANYCOMPATIBLE, TYPE_ANYCOMPATIBLE},
	 nvl2,
	 .accepts_null = true},
	{"pg_size_pretty", TYPE_TEXT, {TYPE_INT8}, size_pretty},
	{"pg_size_pretty", TYPE_TEXT, {TYPE_NUMERIC}, size_pretty},
	{"random", TYPE_FLOAT8, {0}, random_fraction, VOLATILE},
	{"gen_random_uuid", TYPE_UUID, {0}, random_uuid, VOLATILE},
};

FUNCTION_TABLE(general_functions, rows);
