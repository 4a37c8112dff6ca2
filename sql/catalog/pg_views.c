/* The views of pg_catalog that are meant for people: pg_tables, pg_settings and the like. */
#include "sql/catalog/fixed.h"
#include "sql/portal.h"
#include "storage/transaction/prepared.h"

static struct error *read_settings(struct row_collector *rows)
{
	struct shown_setting *all;
	size_t count = settings_list(rows->session, rows->arena, &all);

	for (size_t i = 0; i < count; i++)
		ADD_ROW(rows, value_string(all[i].name), value_string(all[i].value),
			value_string(all[i].description));
	return NULL;
}

static struct error *read_table_list(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		if (object->relation.kind == RELATION_TABLE)
			ADD_ROW(rows, value_string(USER_SCHEMA),
				value_string(object->relation.name),
				value_string(object->definition->owner),
				value_boolean(object->relation.index_count > 0));
	}
	return NULL;
}

static struct error *read_view_list(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		if (object->relation.kind == RELATION_VIEW)
			ADD_ROW(rows, value_string(USER_SCHEMA),
				value_string(object->relation.name),
				value_string(object->definition->owner),
				value_string(object->relation.view_text));
	}
	return NULL;
}

static struct error *read_index_list(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		for (size_t i = 0; i < object->relation.index_count; i++) {
			const struct index *index = &object->relation.indexes[i];

			ADD_ROW(rows, value_string(USER_SCHEMA),
				value_string(object->relation.name), value_string(index->name),
				value_null(),
				value_string(index_as_text(rows->arena, index, true)));
		}
	}
	return NULL;
}

static struct error *read_prepared_statements(struct row_collector *rows)
{
	HASH_FOR_EACH(prepared, &rows->session->statements, struct prepared, link)
		ADD_ROW(rows, value_string(prepared->name),
			value_bytes(prepared->text.data, prepared->text.size));
	return NULL;
}

static struct error *read_cursors(struct row_collector *rows)
{
	LIST_FOR_EACH(portal, &rows->session->portals, struct portal, link) {
		if (*portal->name)
			ADD_ROW(rows, value_string(portal->name),
				value_bytes(portal->prepared->text.data,
					    portal->prepared->text.size),
				value_boolean(portal->is_holdable));
	}
	return NULL;
}

static struct error *read_prepared_transactions(struct row_collector *rows)
{
	struct prepared_transaction *list;
	size_t count;

	TRY(prepared_list(rows->session->sql->engine, rows->arena, &list, &count));
	for (size_t i = 0; i < count; i++)
		ADD_ROW(rows,
			value_string(arena_printf(rows->arena, "%u.%u.%u", list[i].xid.segment,
						  list[i].xid.slot, list[i].xid.sequence)),
			value_string(list[i].gid), value_from_wall(list[i].prepared_at),
			value_string(list[i].owner), value_string(DATABASE_NAME));
	return NULL;
}

const struct fixed_relation postgres_views[] = {
	{"pg_settings", "name text, setting text, short_desc text", read_settings},
	{"pg_tables",
	 "schemaname name, tablename name, tableowner name, hasindexes bool, tablespace name",
	 read_table_list},
	{"pg_views", "schemaname name, viewname name, viewowner name, definition text",
	 read_view_list},
	{"pg_indexes",
	 "schemaname name, tablename name, indexname name, tablespace name, indexdef text",
	 read_index_list},
	{"pg_prepared_statements", "name text, statement text", read_prepared_statements},
	{"pg_cursors",
	 "name text, statement text, is_holdable bool, is_binary bool = f, is_scrollable bool = f",
	 read_cursors},
	{"pg_prepared_xacts",
	 "transaction text, gid text, prepared timestamptz, owner name, database name",
	 read_prepared_transactions},
	{NULL},
};
