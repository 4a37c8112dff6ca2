/*
 * The types, named by PostgreSQL's OIDs, and what can be done with a value of any of them: input,
 * output, comparison and hashing. A typmod is PostgreSQL's too, with -1 for none.
 *
 * Text is valid UTF-8 without NUL, and sorts by its bytes (the C collation).
 */
#pragma once

#include "common/base.h"
#include "sql/types/context.h"
#include "sql/types/value.h"

struct bytes;

typedef uint32_t type_oid;

#define TYPMOD_NONE (-1)
/* The length word that PostgreSQL counts into the typmods of strings and numerics. */
#define TYPMOD_BIAS 4

/* The schema of the types, the built-in functions and the catalogs. */
#define SYSTEM_SCHEMA "pg_catalog"

enum {
	TYPE_INVALID = 0,
	TYPE_BOOL = 16,
	TYPE_BYTEA = 17,
	TYPE_CHAR = 18, /* the one-byte "char" of the catalogs; char(n) is TYPE_BPCHAR */
	TYPE_NAME = 19,
	TYPE_INT8 = 20,
	TYPE_INT2 = 21,
	TYPE_INT2VECTOR = 22,
	TYPE_INT4 = 23,
	TYPE_REGPROC = 24,
	TYPE_TEXT = 25,
	TYPE_OID = 26,
	TYPE_OIDVECTOR = 30,
	TYPE_JSON = 114, /* this and TYPE_RECORD only as the results of some catalog functions */
	TYPE_FLOAT4 = 700,
	TYPE_FLOAT8 = 701,
	TYPE_UNKNOWN = 705, /* a quoted literal, NULL or a parameter, before its type is known */
	TYPE_BPCHAR = 1042,
	TYPE_VARCHAR = 1043,
	TYPE_DATE = 1082,
	TYPE_TIME = 1083,
	TYPE_TIMESTAMP = 1114,
	TYPE_TIMESTAMPTZ = 1184,
	TYPE_INTERVAL = 1186,
	TYPE_NUMERIC = 1700,
	TYPE_REGCLASS = 2205,
	TYPE_REGTYPE = 2206,
	TYPE_RECORD = 2249,
	TYPE_VOID = 2278,
	TYPE_UUID = 2950,
	TYPE_REGNAMESPACE = 4089,

	TYPE_BOOL_ARRAY = 1000,
	TYPE_BYTEA_ARRAY = 1001,
	TYPE_CHAR_ARRAY = 1002,
	TYPE_NAME_ARRAY = 1003,
	TYPE_INT2_ARRAY = 1005,
	TYPE_INT4_ARRAY = 1007,
	TYPE_REGPROC_ARRAY = 1008,
	TYPE_TEXT_ARRAY = 1009,
	TYPE_BPCHAR_ARRAY = 1014,
	TYPE_VARCHAR_ARRAY = 1015,
	TYPE_INT8_ARRAY = 1016,
	TYPE_FLOAT4_ARRAY = 1021,
	TYPE_FLOAT8_ARRAY = 1022,
	TYPE_OID_ARRAY = 1028,
	TYPE_TIMESTAMP_ARRAY = 1115,
	TYPE_DATE_ARRAY = 1182,
	TYPE_TIME_ARRAY = 1183,
	TYPE_TIMESTAMPTZ_ARRAY = 1185,
	TYPE_INTERVAL_ARRAY = 1187,
	TYPE_NUMERIC_ARRAY = 1231,
	TYPE_REGCLASS_ARRAY = 2210,
	TYPE_REGTYPE_ARRAY = 2211,
	TYPE_UUID_ARRAY = 2951,
	TYPE_REGNAMESPACE_ARRAY = 4090,

	/* Only in the signatures of functions; resolution replaces them with real types. */
	TYPE_ANY = 2276,
	TYPE_ANYARRAY = 2277,
	TYPE_ANYELEMENT = 2283,
	TYPE_ANYNONARRAY = 2776,
	TYPE_ANYCOMPATIBLE = 5077,
	TYPE_ANYCOMPATIBLEARRAY = 5078,
};

/* Values of one family compare, hash and encode as index keys alike, with no cast between them. */
enum type_family {
	FAMILY_INTEGER, /* the integers, oid and reg* */
	FAMILY_BOOL,
	FAMILY_CHAR,
	FAMILY_DATE,
	FAMILY_TIME,
	FAMILY_TIMESTAMP,
	FAMILY_TIMESTAMPTZ,
	FAMILY_FLOAT,
	FAMILY_NUMERIC,
	FAMILY_TEXT,   /* text, varchar and name */
	FAMILY_BPCHAR, /* trailing spaces do not count */
	FAMILY_BYTEA,
	FAMILY_UUID,
	FAMILY_INTERVAL,
	FAMILY_ARRAY,
};

struct type_codec;

struct type {
	type_oid oid;
	const char *name;     /* pg_type.typname: "int4" */
	const char *sql_name; /* as messages spell it: "integer" */
	int16_t length;	      /* pg_type.typlen, which a RowDescription carries too */
	char category;	      /* pg_type.typcategory; 'P' and 'X' cannot be a column's type */
	bool is_preferred;
	enum type_family family;
	uint8_t stored_size; /* in a row; 0 if it varies */
	type_oid element;    /* of an array type */
	type_oid array;	     /* the array of this type, if there is one */
	const struct type_codec *codec;
};

#define TYPE_OID_LIMIT 4096
extern const struct type *const types_by_oid[TYPE_OID_LIMIT];

/*
 * NULL if there is no such type. Every other call here wants a type that exists. It is inline
 * because a scan asks it for each column of each row.
 */
static inline const struct type *type_get(type_oid oid)
{
	return oid < TYPE_OID_LIMIT ? types_by_oid[oid] : NULL;
}

/* By pg_type's name ("int4", "_text") or SQL's ("integer"); NULL if there is none. */
const struct type *type_find(const char *name);

/* As type_find, but fails with 0A000 for a type that only PostgreSQL has, else with 42704. */
MUST_USE struct error *type_lookup(const char *name, type_oid *oid);

/* Lists the types, for the catalogs; NULL past the last. */
const struct type *type_at(size_t index);

/* The name for messages: "character varying", "integer[]". */
const char *type_name(type_oid oid);

/* The typmod for the numbers that the parser found after a type's name, as in numeric(10, 2). */
MUST_USE struct error *type_make_typmod(type_oid oid, const int32_t *modifiers, size_t count,
					int32_t *typmod);

/* The name with its modifiers, as format_type() gives it: "character varying(20)". */
const char *type_format(struct arena *arena, type_oid oid, int32_t typmod);

/* Whether values of the two types may be mixed in value_compare, value_hash and index keys. */
bool types_comparable(type_oid left, type_oid right);

/* Fails with 22021 unless the bytes are UTF-8 without NUL. */
MUST_USE struct error *text_validate(const void *text, size_t size);

/*
 * Input, from the text and binary wire forms; both validate the encoding. The typmod is applied as
 * in an assignment. The result may point into the input, or into the context's arena.
 */
MUST_USE struct error *value_from_text(const struct call_context *context, type_oid type,
				       int32_t typmod, const char *text, size_t size,
				       struct value *result);
MUST_USE struct error *value_from_binary(const struct call_context *context, type_oid type,
					 int32_t typmod, const uint8_t *data, size_t size,
					 struct value *result);

/* Types an unquoted number as PostgreSQL does: integer, else bigint, else numeric. */
MUST_USE struct error *value_from_number(struct arena *arena, const char *text, type_oid *type,
					 struct value *result);

/* Output: appends the wire form, with no length and no terminator, of a value that is not NULL. */
void value_write_text(const struct call_context *context, type_oid type, struct value value,
		      struct bytes *out);
void value_write_binary(const struct call_context *context, type_oid type, struct value value,
			struct bytes *out);

/* The text form as a text value, which may point into `value`. NULL stays NULL. */
struct value value_to_text(const struct call_context *context, type_oid type, struct value value);

/* Negative, zero or positive. NULL equals NULL and sorts after everything else. */
int value_compare(type_oid type, struct value left, struct value right);

/* Equal values hash alike, NULLs too. Pass one column's hash as the seed of the next. */
uint64_t value_hash(type_oid type, struct value value, uint64_t seed);
