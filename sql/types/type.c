/* The table of types, their names and their modifiers. */
#include "sql/types/codec.h"
#include "sql/types/interval.h"
#include "sql/types/numeric.h"

#define STRING_MAX_LENGTH (10 * 1024 * 1024)

/* OID, name, SQL name, length, category, preferred, family, stored size, codec. */
#define TYPES_WITH_ARRAYS(X)                                                                       \
	X(BOOL, "bool", "boolean", 1, 'B', true, BOOL, 1, bool_codec)                              \
	X(BYTEA, "bytea", "bytea", -1, 'U', false, BYTEA, 0, bytea_codec)                          \
	X(CHAR, "char", "\"char\"", 1, 'Z', false, CHAR, 1, char_codec)                            \
	X(NAME, "name", "name", 64, 'S', false, TEXT, 0, text_codec)                               \
	X(INT8, "int8", "bigint", 8, 'N', false, INTEGER, 8, integer_codec)                        \
	X(INT2, "int2", "smallint", 2, 'N', false, INTEGER, 2, integer_codec)                      \
	X(INT4, "int4", "integer", 4, 'N', false, INTEGER, 4, integer_codec)                       \
	X(REGPROC, "regproc", "regproc", 4, 'N', false, INTEGER, 4, object_codec)                  \
	X(TEXT, "text", "text", -1, 'S', true, TEXT, 0, text_codec)                                \
	X(OID, "oid", "oid", 4, 'N', true, INTEGER, 4, oid_codec)                                  \
	X(FLOAT4, "float4", "real", 4, 'N', false, FLOAT, 4, float_codec)                          \
	X(FLOAT8, "float8", "double precision", 8, 'N', true, FLOAT, 8, float_codec)               \
	X(BPCHAR, "bpchar", "character", -1, 'S', false, BPCHAR, 0, bpchar_codec)                  \
	X(VARCHAR, "varchar", "character varying", -1, 'S', false, TEXT, 0, varchar_codec)         \
	X(DATE, "date", "date", 4, 'D', false, DATE, 4, date_codec)                                \
	X(TIME, "time", "time without time zone", 8, 'D', false, TIME, 8, time_codec)              \
	X(TIMESTAMP, "timestamp", "timestamp without time zone", 8, 'D', false, TIMESTAMP, 8,      \
	  timestamp_codec)                                                                         \
	X(TIMESTAMPTZ, "timestamptz", "timestamp with time zone", 8, 'D', true, TIMESTAMPTZ, 8,    \
	  timestamp_codec)                                                                         \
	X(INTERVAL, "interval", "interval", 16, 'T', true, INTERVAL, 16, interval_codec)           \
	X(NUMERIC, "numeric", "numeric", -1, 'N', false, NUMERIC, 0, numeric_codec)                \
	X(REGCLASS, "regclass", "regclass", 4, 'N', false, INTEGER, 4, object_codec)               \
	X(REGTYPE, "regtype", "regtype", 4, 'N', false, INTEGER, 4, object_codec)                  \
	X(UUID, "uuid", "uuid", 16, 'U', false, UUID, 16, uuid_codec)                              \
	X(REGNAMESPACE, "regnamespace", "regnamespace", 4, 'N', false, INTEGER, 4, object_codec)

/* OID, name, length, category, family, element, codec. */
#define OTHER_TYPES(X)                                                                             \
	X(INT2VECTOR, "int2vector", -1, 'A', ARRAY, INT2, vector_codec)                            \
	X(OIDVECTOR, "oidvector", -1, 'A', ARRAY, OID, vector_codec)                               \
	X(UNKNOWN, "unknown", -2, 'X', TEXT, INVALID, text_codec)                                  \
	X(JSON, "json", -1, 'P', TEXT, INVALID, output_codec)                                      \
	X(RECORD, "record", -1, 'P', TEXT, INVALID, output_codec)                                  \
	X(VOID, "void", 4, 'P', TEXT, INVALID, void_codec)

#define DEFINE_PAIR(oid, name, sql_name, length, category, preferred, family, size, codec)         \
	{TYPE_##oid,	  name,                                                                    \
	 sql_name,	  length,                                                                  \
	 category,	  preferred,                                                               \
	 FAMILY_##family, size,                                                                    \
	 TYPE_INVALID,	  TYPE_##oid##_ARRAY,                                                      \
	 &(codec)},                                                                                \
		{TYPE_##oid##_ARRAY, "_" name, sql_name "[]", -1,	    'A',	 false,    \
		 FAMILY_ARRAY,	     0,	       TYPE_##oid,    TYPE_INVALID, &array_codec},
#define DEFINE_OTHER(oid, name, length, category, family, element, codec)                          \
	{TYPE_##oid,	  name, name,		length,	      category, false,                     \
	 FAMILY_##family, 0,	TYPE_##element, TYPE_INVALID, &(codec)},
static const struct type types[] = {TYPES_WITH_ARRAYS(DEFINE_PAIR) OTHER_TYPES(DEFINE_OTHER)};

#define NUMBER_PAIR(oid, ...) PLACE_##oid, PLACE_##oid##_ARRAY,
#define NUMBER_OTHER(oid, ...) PLACE_##oid,
enum {

	TYPES_WITH_ARRAYS(NUMBER_PAIR) OTHER_TYPES(NUMBER_OTHER)
};

#define POINT_PAIR(oid, ...)                                                                       \
	[TYPE_##oid] = &types[PLACE_##oid], [TYPE_##oid##_ARRAY] = &types[PLACE_##oid##_ARRAY],
#define POINT_OTHER(oid, ...) [TYPE_##oid] = &types[PLACE_##oid],
const struct type *const types_by_oid[TYPE_OID_LIMIT] = {TYPES_WITH_ARRAYS(POINT_PAIR)
								 OTHER_TYPES(POINT_OTHER)};

static const struct {
	const char *name;
	type_oid oid;
} aliases[] = {
	{"int", TYPE_INT4},
	{"decimal", TYPE_NUMERIC},
	{"float", TYPE_FLOAT8},
};

static const char *const unsupported[] = {
	"bit",	     "box",	     "cidr",	"circle",   "daterange", "inet",    "int4range",
	"int8range", "json",	     "jsonb",	"jsonpath", "line",	 "lseg",    "macaddr",
	"money",     "numrange",     "path",	"pg_lsn",   "point",	 "polygon", "record",
	"regconfig", "regprocedure", "regrole", "tid",	    "timetz",	 "tsquery", "tsrange",
	"tstzrange", "tsvector",     "varbit",	"xid",	    "xml",
};

const struct type *type_at(size_t index)
{
	return index < ARRAY_SIZE(types) ? &types[index] : NULL;
}

const struct type *type_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(types); i++) {
		if (strcmp(types[i].name, name) == 0 || strcmp(types[i].sql_name, name) == 0)
			return &types[i];
	}
	for (size_t i = 0; i < ARRAY_SIZE(aliases); i++) {
		if (strcmp(aliases[i].name, name) == 0)
			return type_get(aliases[i].oid);
	}
	return NULL;
}

struct error *type_lookup(const char *name, type_oid *oid)
{
	const struct type *type = type_find(name);

	if (type && type->codec != &output_codec) {
		*oid = type->oid;
		return NULL;
	}
	for (size_t i = 0; i < ARRAY_SIZE(unsupported); i++) {
		if (strcmp(unsupported[i], name) == 0)
			return error_new("0A000", "type \"%s\" is not supported", name);
	}
	return error_new("42704", "type \"%s\" does not exist", name);
}

const char *type_name(type_oid oid)
{
	const struct type *type = type_get(oid);

	return type ? type->sql_name : "???";
}

bool types_comparable(type_oid left, type_oid right)
{
	const struct type *a = type_get(left);
	const struct type *b = type_get(right);

	if (a->family == FAMILY_ARRAY && b->family == FAMILY_ARRAY)
		return types_comparable(a->element, b->element);
	return a->family == b->family;
}

static struct error *string_typmod(const char *name, int32_t length, int32_t *typmod)
{
	if (length < 1)
		return error_new("22023", "length for type %s must be at least 1", name);
	if (length > STRING_MAX_LENGTH)
		return error_new("22023", "length for type %s cannot exceed %d", name,
				 STRING_MAX_LENGTH);
	*typmod = length + TYPMOD_BIAS;
	return NULL;
}

struct error *type_make_typmod(type_oid oid, const int32_t *modifiers, size_t count,
			       int32_t *typmod)
{
	const struct type *type = type_get(oid);

	*typmod = TYPMOD_NONE;
	if (count == 0)
		return NULL;
	if (type->codec == &array_codec)
		return type_make_typmod(type->element, modifiers, count, typmod);
	if (!type->codec->apply_typmod)
		return error_new("42601", "type modifier is not allowed for type \"%s\"",
				 type->name);
	if (count > (oid == TYPE_NUMERIC || oid == TYPE_INTERVAL ? 2 : 1))
		return error_new("22023", "invalid type modifier");
	if (oid == TYPE_NUMERIC)
		return numeric_make_typmod(modifiers[0], count > 1 ? modifiers[1] : 0, typmod);
	if (oid == TYPE_INTERVAL)
		return interval_make_typmod(modifiers, count, typmod);
	if (type->category == 'S')
		return string_typmod(oid == TYPE_BPCHAR ? "char" : "varchar", modifiers[0], typmod);
	if (modifiers[0] < 0)
		return error_new("22023", "precision of %s must not be negative", type->name);
	*typmod = MIN(modifiers[0], SECOND_DIGITS);
	return NULL;
}

const char *type_format(struct arena *arena, type_oid oid, int32_t typmod)
{
	const struct type *type = type_get(oid);

	if (!type || typmod < 0 || !type->codec->apply_typmod)
		return type_name(oid);
	if (type->codec == &array_codec)
		return arena_printf(arena, "%s[]", type_format(arena, type->element, typmod));
	if (oid == TYPE_NUMERIC)
		return arena_printf(arena, "numeric(%d,%d)", numeric_typmod_precision(typmod),
				    numeric_typmod_scale(typmod));
	if (oid == TYPE_INTERVAL)
		return interval_format_type(arena, typmod);
	if (type->category == 'S')
		return arena_printf(arena, "%s(%d)", type->sql_name, typmod - TYPMOD_BIAS);

	const char *zone = strchr(type->sql_name, ' ');

	return arena_printf(arena, "%.*s(%d)%s", (int)(zone - type->sql_name), type->sql_name,
			    typmod, zone);
}
