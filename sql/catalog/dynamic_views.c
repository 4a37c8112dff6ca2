/* The relations behind the V$ views that the layers register, and their GV$ twins. */
#include "common/runtime.h"
#include "common/view.h"
#include "sql/catalog/fixed.h"

struct view_reader {
	struct view_sink sink;
	struct row_collector *rows;
	const struct view *view;
	instance_id instance; /* NO_INSTANCE for V$ */
	struct value *row;
};

/* A layer may cut a text at any byte, or pass on what a client sent. */
static struct value valid_text(struct arena *arena, const char *text)
{
	struct error *invalid = text_validate(text, strlen(text));

	if (!invalid)
		return value_string(text);
	error_free(invalid);

	char *clean = arena_strdup(arena, text);
	for (char *at = clean; *at; at++) {
		if (*at & 0x80)
			*at = '?';
	}
	return value_string(clean);
}

static struct value convert(struct arena *arena, enum view_type type, struct view_value value)
{
	if (value.is_null)
		return value_null();
	switch (type) {
	case VIEW_TEXT:
		return valid_text(arena, value.text);
	case VIEW_BOOLEAN:
		return value_boolean(value.boolean);
	case VIEW_TIMESTAMP:
		return value_from_wall(value.integer);
	default:
		return value_integer(value.integer);
	}
}

static void receive(struct view_sink *sink, const struct view_value *values, size_t count)
{
	struct view_reader *reader = CONTAINER_OF(sink, struct view_reader, sink);
	size_t used = 0;

	ASSERT(count == reader->view->column_count);
	if (reader->instance != NO_INSTANCE)
		reader->row[used++] = value_integer(reader->instance);
	for (size_t i = 0; i < count; i++)
		reader->row[used++] =
			convert(reader->rows->arena, reader->view->columns[i].type, values[i]);
	collect_row(reader->rows, reader->row, used);
}

static struct view_reader reader_for(struct row_collector *rows, instance_id instance)
{
	return (struct view_reader){
		{receive},
		rows,
		rows->object->source,
		instance,
		ARENA_ARRAY(rows->arena, struct value, rows->object->relation.column_count),
	};
}

static struct error *read_local(struct row_collector *rows)
{
	struct view_reader reader = reader_for(rows, NO_INSTANCE);

	reader.view->scan(reader.view->context, &reader.sink);
	return NULL;
}

static struct error *read_global(struct row_collector *rows)
{
	const struct sql_cluster *cluster = &rows->session->sql->cluster;
	struct view_reader reader = reader_for(rows, current_instance());

	if (!cluster->scan_view) {
		reader.view->scan(reader.view->context, &reader.sink);
		return NULL;
	}

	instance_set members = cluster->members(cluster->context) & rows->instances;
	FOR_EACH_INSTANCE(instance, members) {
		reader.instance = instance;
		TRY(cluster->scan_view(cluster->context, instance, reader.view, &reader.sink));
	}
	return NULL;
}

static void add_view(struct edition *fixed, const struct view *view, bool is_global)
{
	static const type_oid types[] = {[VIEW_INTEGER] = TYPE_INT8,
					 [VIEW_TEXT] = TYPE_TEXT,
					 [VIEW_BOOLEAN] = TYPE_BOOL,
					 [VIEW_TIMESTAMP] = TYPE_TIMESTAMPTZ};
	const char *name = arena_printf(&fixed->arena, "%s%s", is_global ? "g" : "", view->name);
	struct object *object =
		fixed_object_add(fixed, SYSTEM_SCHEMA, name, is_global ? read_global : read_local);
	struct column *columns = ARENA_ARRAY(&object->arena, struct column, view->column_count + 1);
	size_t count = 0;

	if (is_global)
		columns[count++] =
			(struct column){"inst_id", "instance_number", TYPE_INT8, TYPMOD_NONE};
	for (size_t i = 0; i < view->column_count; i++) {
		const struct view_column *column = &view->columns[i];

		if (is_global && strcmp(column->name, "instance_number") == 0)
			columns[0].alias = NULL;
		columns[count++] =
			(struct column){column->name, NULL, types[column->type], TYPMOD_NONE};
	}
	object->source = view;
	object->relation.columns = columns;
	object->relation.column_count = count;
}

void add_dynamic_views(struct edition *fixed)
{
	for (size_t i = 0; view_at(i); i++) {
		add_view(fixed, view_at(i), false);
		if (view_at(i)->name[0] == 'v')
			add_view(fixed, view_at(i), true);
	}
}

size_t view_column_position(const struct view *view, const char *name)
{
	for (size_t i = 0; i < view->column_count; i++) {
		if (strcmp(view->columns[i].name, name) == 0)
			return i;
	}
	UNREACHABLE();
}
