#include "sql/catalog/fixed.h"

#include "sql/catalog/catalog.h"
#include "sql/commands/commands.h"

#define MAX_FIXED_COLUMNS 40

struct object *fixed_object_add(struct edition *fixed, const char *schema, const char *name,
				virtual_reader *read)
{
	struct object *object = object_create();

	object->relation.id = FIRST_FIXED_ID + (uint32_t)fixed->object_count;
	object->relation.kind = RELATION_VIRTUAL;
	object->relation.schema = schema;
	object->relation.name = arena_strdup(&object->arena, name);
	object->read = read;
	edition_add(fixed, object);
	return object;
}

static void declare_column(struct arena *arena, char *words, struct column *column,
			   struct value *constant)
{
	const struct call_context context = {.arena = arena};

	words += strspn(words, " ");
	column->name = strsep(&words, " ");
	const struct type *type = type_find(strsep(&words, " "));
	ASSERT(type);
	column->type = type->oid;
	column->modifier = TYPMOD_NONE;
	*constant = value_null();
	if (!words)
		return;
	words += strspn(words, "= ");

	struct error *error =
		value_from_text(&context, type->oid, TYPMOD_NONE, words, strlen(words), constant);
	ASSERT(!error);
}

/* The constants are kept as the layout's values for columns that a row lacks. */
static void declare_columns(struct object *object, const char *declaration)
{
	struct arena *arena = &object->arena;
	struct column *columns = ARENA_ARRAY(arena, struct column, MAX_FIXED_COLUMNS);
	struct value *constants = ARENA_ARRAY(arena, struct value, MAX_FIXED_COLUMNS);
	char *rest = arena_strdup(arena, declaration);
	size_t count = 0;

	for (; rest; count++) {
		ASSERT(count < MAX_FIXED_COLUMNS);
		declare_column(arena, strsep(&rest, ","), &columns[count], &constants[count]);
	}
	object->relation.columns = columns;
	object->relation.column_count = count;
	object->relation.layout.missing = constants;
}

static void add_schema(struct edition *fixed, const char *schema, const struct fixed_relation *list)
{
	for (; list->name; list++)
		declare_columns(fixed_object_add(fixed, schema, list->name, list->read),
				list->columns);
}

void catalog_register_views(struct dictionary *dictionary)
{
	register_locked_objects();
	register_ping_views(dictionary);
}

void catalog_add_relations(struct edition *fixed)
{
	add_schema(fixed, SYSTEM_SCHEMA, postgres_relations);
	add_schema(fixed, SYSTEM_SCHEMA, postgres_views);
	add_schema(fixed, INFORMATION_SCHEMA, information_relations);
	add_schema(fixed, SYSTEM_SCHEMA, system_relations);
	add_dynamic_views(fixed);
}

void collect_row(struct row_collector *rows, const struct value *values, size_t count)
{
	const struct relation *relation = &rows->object->relation;
	struct value *row = (struct value *)(void *)bytes_extend(
		&rows->values, relation->column_count * sizeof(struct value));

	ASSERT(count <= relation->column_count);
	for (size_t i = 0; i < relation->column_count; i++)
		row[i] = i < count ? value_copy(rows->arena, values[i])
				   : relation->layout.missing[i];
	rows->count++;
}

struct error *relation_read_virtual(const struct relation *relation, struct sql_session *session,
				    instance_set instances, struct arena *arena,
				    struct value **values, size_t *row_count)
{
	/* A reader that waits may refresh the session's edition, so it gets one of its own. */
	struct edition *edition = edition_retain(session->edition);
	struct row_collector rows = {session, edition, object_of(relation), arena, instances};
	struct error *error = rows.object->read ? rows.object->read(&rows) : NULL;

	*values = rows.values.size ? arena_memdup(arena, rows.values.data, rows.values.size) : NULL;
	*row_count = rows.count;
	bytes_destroy(&rows.values);
	edition_release(edition);
	return error;
}

struct function_table catalog_functions_create(void)
{
	const struct function_table parts[] = {
		session_functions(), system_functions(),    definition_functions(),
		size_functions(),    sequence_functions(),  routine_functions(),
		driver_functions(),  privilege_functions(), lock_functions()};
	struct bytes all = {0};

	for (size_t i = 0; i < ARRAY_SIZE(parts); i++)
		bytes_append(&all, parts[i].functions, parts[i].count * sizeof(struct function));
	return (struct function_table){(const struct function *)(void *)all.data,
				       all.size / sizeof(struct function)};
}

void catalog_functions_destroy(struct function_table functions)
{
	free((void *)functions.functions);
}
