/* The functions that describe objects: pg_get_indexdef and its kin. */
#include "sql/catalog/fixed.h"
#include "sql/dictionary/sequence.h"
#include "sql/functions/quote.h"

static const char *quoted(struct arena *arena, void (*quote)(struct bytes *out, struct value text),
			  const char *text)
{
	struct bytes out = {0};

	quote(&out, value_string(text));
	text = arena_strdup(arena, bytes_text(&out));
	bytes_destroy(&out);
	return text;
}

const char *quoted_name(struct arena *arena, const char *name)
{
	return quoted(arena, append_identifier, name);
}

const char *default_as_text(struct arena *arena, const struct edition *edition,
			    const struct object *table, size_t position)
{
	const char *text = table->relation.columns[position].default_text;
	const struct entry *sequence =
		edition_find_id(edition, table->definition->columns[position]->sequence);

	if (!text || !sequence ||
	    strcmp(text, arena_printf(arena, OWN_SEQUENCE_DEFAULT, sequence->id)) != 0)
		return text;

	return arena_printf(arena, "nextval(%s::regclass)",
			    quoted(arena, append_literal, quoted_name(arena, sequence->name)));
}

static const char *key_name(struct arena *arena, const struct index *index, size_t position)
{
	return quoted_name(arena, index->table->columns[index->columns[position].column].name);
}

static const char *keys_as_text(struct arena *arena, const struct index *index)
{
	const char *text = "";

	for (size_t i = 0; i < index->column_count; i++) {
		const struct index_column *key = &index->columns[i];
		const char *nulls = key->nulls_first ? " NULLS FIRST" : " NULLS LAST";

		text = arena_printf(arena, "%s%s%s%s%s", text, i > 0 ? ", " : "",
				    key_name(arena, index, i), key->descending ? " DESC" : "",
				    key->nulls_first == key->descending ? "" : nulls);
	}
	return text;
}

const char *index_as_text(struct arena *arena, const struct index *index, bool with_schema)
{
	return arena_printf(arena, "CREATE %sINDEX %s ON %s%s USING btree (%s)",
			    index->unique ? "UNIQUE " : "", quoted_name(arena, index->name),
			    with_schema ? USER_SCHEMA "." : "",
			    quoted_name(arena, index->table->name), keys_as_text(arena, index));
}

/* The object that the first argument is the id of, or NULL. */
static const struct entry *entry_of(const struct call *call)
{
	return edition_find_id(session_of(call)->edition, (uint32_t)call->arguments[0].integer);
}

static struct error *index_definition(const struct call *call, struct value *result)
{
	const struct entry *entry = entry_of(call);
	bool has_options = call->resolved->count > 1;
	int64_t column = has_options ? call->arguments[1].integer : 0;

	if (!entry || !entry->index)
		*result = value_null();
	else if (column == 0)
		*result = value_string(
			index_as_text(call->context->arena, entry->index,
				      !has_options || !value_is_true(call->arguments[2])));
	else if (column > 0 && column <= (int64_t)entry->index->column_count)
		*result = value_string(
			key_name(call->context->arena, entry->index, (size_t)column - 1));
	else
		*result = value_string("");
	return NULL;
}

const char *action_name(Stored__Action action)
{
	static const char *const names[] = {"NO ACTION", "RESTRICT", "CASCADE", "SET NULL",
					    "SET DEFAULT"};

	return names[(size_t)action < ARRAY_SIZE(names) ? action : 0];
}

static const char *column_list(struct arena *arena, const struct relation *table,
			       const uint32_t *columns, size_t count)
{
	const char *text = quoted_name(arena, table->columns[columns[0]].name);

	for (size_t i = 1; i < count; i++)
		text = arena_printf(arena, "%s, %s", text,
				    quoted_name(arena, table->columns[columns[i]].name));
	return text;
}

static const char *foreign_key_as_text(struct arena *arena, const struct edition *edition,
				       const struct relation *child, const Stored__ForeignKey *key)
{
	const struct relation *parent = &edition_find_object(edition, key->parent)->relation;
	const char *text =
		arena_printf(arena, "FOREIGN KEY (%s) REFERENCES %s(%s)%s",
			     column_list(arena, child, key->columns, key->n_columns),
			     quoted_name(arena, parent->name),
			     column_list(arena, parent, key->parent_columns, key->n_columns),
			     key->match_full ? " MATCH FULL" : "");

	if (key->on_update != STORED__ACTION__NO_ACTION)
		text = arena_printf(arena, "%s ON UPDATE %s", text, action_name(key->on_update));
	if (key->on_delete != STORED__ACTION__NO_ACTION)
		text = arena_printf(arena, "%s ON DELETE %s", text, action_name(key->on_delete));
	return text;
}

static const char *constraint_as_text(struct arena *arena, const struct edition *edition,
				      const struct object *object, uint32_t id)
{
	const Stored__Table *table = object->definition->table;
	const struct index *index = relation_find_index(&object->relation, id);

	if (index && index->constraint)
		return arena_printf(arena, "%s (%s)", index->primary ? "PRIMARY KEY" : "UNIQUE",
				    keys_as_text(arena, index));
	for (size_t i = 0; table && i < table->n_checks; i++) {
		if (table->checks[i]->id == id)
			return arena_printf(arena, "CHECK (%s)", table->checks[i]->text);
	}
	for (size_t i = 0; table && i < table->n_foreign_keys; i++) {
		if (table->foreign_keys[i]->id == id)
			return foreign_key_as_text(arena, edition, &object->relation,
						   table->foreign_keys[i]);
	}
	return NULL;
}

static struct error *constraint_definition(const struct call *call, struct value *result)
{
	const struct edition *edition = session_of(call)->edition;

	*result = value_null();
	for (size_t i = 0; result->is_null && i < edition->object_count; i++)
		*result = value_string(constraint_as_text(call->context->arena, edition,
							  edition->objects[i],
							  (uint32_t)call->arguments[0].integer));
	return NULL;
}

static struct error *view_definition(const struct call *call, struct value *result)
{
	const struct entry *entry = entry_of(call);
	const char *text = entry ? entry->object->relation.view_text : NULL;

	*result = value_string(text ? arena_printf(call->context->arena, " %s;", text) : NULL);
	return NULL;
}

/* The catalogs hold expressions as text already. */
static struct error *expression_text(const struct call *call, struct value *result)
{
	*result = call->arguments[0];
	return NULL;
}

/* For what no object here has: comments, triggers and extended statistics. */
static struct error *nothing(const struct call *call, struct value *result)
{
	*result = value_null();
	return NULL;
}

static struct error *is_publishable(const struct call *call, struct value *result)
{
	*result = entry_of(call) ? value_boolean(false) : value_null();
	return NULL;
}

static struct error *is_visible(const struct call *call, struct value *result)
{
	const struct entry *entry = entry_of(call);

	*result = entry ? value_boolean(edition_find(session_of(call)->edition, NULL,
						     entry->name) == entry)
			: value_null();
	return NULL;
}

static struct error *type_is_visible(const struct call *call, struct value *result)
{
	*result =
		type_get((type_oid)call->arguments[0].integer) ? value_boolean(true) : value_null();
	return NULL;
}

static struct error *user_name(const struct call *call, struct value *result)
{
	struct arena *arena = call->context->arena;
	uint32_t id = (uint32_t)call->arguments[0].integer;
	const struct object *role =
		edition_find_object(session_of(call)->edition, id - FIRST_ROLE_ID);

	if (id == FIRST_USER_ID)
		*result = value_string(FIRST_USER);
	else if (role && role->definition && role->definition->role)
		*result = value_string(arena_strdup(arena, role->relation.name));
	else
		*result = value_string(arena_printf(arena, "unknown (OID=%u)", id));
	return NULL;
}

/* No table is a partition, so none has any. */
static struct error *partition_ancestors(const struct call *call, struct set_state *state,
					 struct value *result, bool *done)
{
	*done = true;
	return NULL;
}

static struct error *encoding_name(const struct call *call, struct value *result)
{
	int64_t number = call->arguments[0].integer;

	*result = value_string(number == 6 ? "UTF8" : number == 0 ? "SQL_ASCII" : "");
	return NULL;
}

static struct slice text_argument(const struct call *call, size_t position)
{
	return slice_of(call->arguments[position].data, call->arguments[position].size);
}

static struct error *to_regclass(const struct call *call, struct value *result)
{
	const struct entry *entry = NULL;
	struct error *error =
		find_relation_by_text(session_of(call)->edition, text_argument(call, 0), &entry);

	*result = error ? value_null() : value_integer(entry->id);
	if (!error_is(error, "42P01"))
		return error;
	error_free(error);
	return NULL;
}

static struct error *to_regtype(const struct call *call, struct value *result)
{
	struct error *error =
		value_from_text(call->context, TYPE_REGTYPE, TYPMOD_NONE, call->arguments[0].text,
				call->arguments[0].size, result);

	if (!error_is(error, "42704") && !error_is(error, "0A000"))
		return error;
	error_free(error);
	*result = value_null();
	return NULL;
}

static struct error *serial_sequence(const struct call *call, struct value *result)
{
	const struct edition *edition = session_of(call)->edition;
	struct arena *arena = call->context->arena;
	const char *name = value_to_string(arena, call->arguments[1]);
	const struct entry *table = NULL;

	TRY(find_relation_by_text(edition, text_argument(call, 0), &table));
	int position = relation_find_column(&table->object->relation, name);
	if (position < 0)
		return error_new("42703", "column \"%s\" of relation \"%s\" does not exist", name,
				 table->name);

	const Stored__Object *definition = table->object->definition;
	const struct entry *sequence =
		definition ? edition_find_id(edition, definition->columns[position]->sequence)
			   : NULL;
	*result = value_string(sequence ? arena_printf(arena, USER_SCHEMA ".%s",
						       quoted_name(arena, sequence->name))
					: NULL);
	return NULL;
}

/* clang-format off */
static const struct function functions[] = {
	{"pg_get_indexdef", TYPE_TEXT, {TYPE_OID}, index_definition, STABLE},
	{"pg_get_indexdef", TYPE_TEXT, {TYPE_OID, TYPE_INT4, TYPE_BOOL}, index_definition, STABLE},
	{"pg_get_constraintdef", TYPE_TEXT, {TYPE_OID}, constraint_definition, STABLE},
	{"pg_get_constraintdef", TYPE_TEXT, {TYPE_OID, TYPE_BOOL}, constraint_definition, STABLE},
	{"pg_get_viewdef", TYPE_TEXT, {TYPE_OID}, view_definition, STABLE},
	{"pg_get_viewdef", TYPE_TEXT, {TYPE_OID, TYPE_BOOL}, view_definition, STABLE},
	{"pg_get_expr", TYPE_TEXT, {TYPE_TEXT, TYPE_OID}, expression_text},
	{"pg_get_expr", TYPE_TEXT, {TYPE_TEXT, TYPE_OID, TYPE_BOOL}, expression_text},
	{"pg_get_serial_sequence", TYPE_TEXT, {TYPE_TEXT, TYPE_TEXT}, serial_sequence, STABLE},
	{"pg_get_userbyid", TYPE_NAME, {TYPE_OID}, user_name, STABLE},
	{"pg_get_statisticsobjdef_columns", TYPE_TEXT, {TYPE_OID}, nothing, STABLE},
	{"pg_get_triggerdef", TYPE_TEXT, {TYPE_OID, TYPE_BOOL}, nothing, STABLE},
	{"pg_partition_ancestors", TYPE_REGCLASS, {TYPE_REGCLASS}, .kind = FUNCTION_SET,
	 .next = partition_ancestors},
	{"obj_description", TYPE_TEXT, {TYPE_OID}, nothing, STABLE},
	{"obj_description", TYPE_TEXT, {TYPE_OID, TYPE_NAME}, nothing, STABLE},
	{"shobj_description", TYPE_TEXT, {TYPE_OID, TYPE_NAME}, nothing, STABLE},
	{"col_description", TYPE_TEXT, {TYPE_OID, TYPE_INT4}, nothing, STABLE},
	{"pg_relation_is_publishable", TYPE_BOOL, {TYPE_REGCLASS}, is_publishable, STABLE},
	{"pg_table_is_visible", TYPE_BOOL, {TYPE_OID}, is_visible, STABLE},
	{"pg_type_is_visible", TYPE_BOOL, {TYPE_OID}, type_is_visible, STABLE},
	{"pg_encoding_to_char", TYPE_NAME, {TYPE_INT4}, encoding_name},
	{"to_regclass", TYPE_REGCLASS, {TYPE_TEXT}, to_regclass, STABLE},
	{"to_regtype", TYPE_REGTYPE, {TYPE_TEXT}, to_regtype, STABLE},
};
/* clang-format on */

struct function_table definition_functions(void)
{
	return (struct function_table){functions, ARRAY_SIZE(functions)};
}
