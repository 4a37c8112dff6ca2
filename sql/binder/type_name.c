#include "sql/binder/type_name.h"

#define MAX_MODIFIERS 4

static struct error *read_modifiers(const PgQuery__TypeName *name, type_oid type, int32_t *typmod)
{
	int32_t modifiers[MAX_MODIFIERS];

	if (name->n_typmods > MAX_MODIFIERS)
		return error_new("22023", "invalid type modifier");
	for (size_t i = 0; i < name->n_typmods; i++) {
		const PgQuery__Node *node = name->typmods[i];

		if (!NODE_IS(node, A_CONST) ||
		    node->a_const->val_case != PG_QUERY__A__CONST__VAL_IVAL)
			return error_new("42601", "type modifiers must be integer constants");
		modifiers[i] = node->a_const->ival->ival;
	}
	return type_make_typmod(type, modifiers, name->n_typmods, typmod);
}

struct error *bind_type_name(const PgQuery__TypeName *name, type_oid *type, int32_t *typmod)
{
	const char *last = last_name(name->names, name->n_names);
	const char *first = node_string(name->names[0]);

	if (name->setof || name->pct_type)
		return error_new("0A000", "SETOF and %%TYPE are not supported");
	if (name->n_names > 2 || (name->n_names == 2 && strcmp(first, SYSTEM_SCHEMA) != 0))
		return error_new("42704", "type \"%s.%s\" does not exist", first, last);
	TRY(type_lookup(last, type));
	if (type_get(*type)->category == 'P' && *type != TYPE_VOID)
		return error_new("0A000", "a value of the pseudo-type %s is not supported", last);
	*typmod = TYPMOD_NONE;
	if (name->n_typmods > 0)
		TRY(read_modifiers(name, *type, typmod));
	if (name->n_array_bounds == 0)
		return NULL;
	if (type_get(*type)->array == TYPE_INVALID)
		return error_new("42704", "type \"%s[]\" does not exist", type_name(*type));
	*type = type_get(*type)->array;
	return NULL;
}
