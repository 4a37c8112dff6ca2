/* The views of pg_catalog that are meant for people: pg_tables, pg_settings and the like. */
#include "sql/access.h"
#include "sql/catalog/fixed.h"
#include "sql/dictionary/column_statistics.h"
#include "sql/portal.h"
#include "sql/types/array.h"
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

static struct error *read_sequence_list(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const Stored__Sequence *sequence = object->definition->sequence;

		if (sequence)
			ADD_ROW(rows, value_string(USER_SCHEMA),
				value_string(object->relation.name),
				value_string(object->definition->owner),
				value_integer(sequence->type), value_integer(sequence->start),
				value_integer(sequence->minimum), value_integer(sequence->maximum),
				value_integer(sequence->increment), value_boolean(sequence->cycle));
	}
	return NULL;
}

static void add_user(struct row_collector *rows, const char *name)
{
	ADD_ROW(rows, value_string(name), value_integer(user_id(rows->edition, name)),
		value_boolean(user_is_administrator(rows->edition, name)));
}

static struct error *read_users(struct row_collector *rows)
{
	add_user(rows, FIRST_USER);
	for (size_t i = 0; i < rows->edition->role_count; i++) {
		const Stored__Object *user = rows->edition->roles[i]->definition;

		if (user->role->can_log_in && strcmp(user->name, FIRST_USER) != 0)
			add_user(rows, user->name);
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
		ADD_ROW(rows, value_string(xid_as_text(rows->arena, list[i].xid)),
			value_string(list[i].gid), value_from_wall(list[i].prepared_at),
			value_string(list[i].owner), value_string(DATABASE_NAME));
	return NULL;
}

static struct error *add_statistics(struct row_collector *rows, const struct relation *table,
				    const struct column *column,
				    const Stored__ColumnStatistics *statistics)
{
	struct value *shares = ARENA_ARRAY(rows->arena, struct value, statistics->n_common_shares);
	struct call_context context = rows->session->context;
	type_oid array = type_get(column->type)->array;
	struct value frequencies = value_null();

	context.arena = rows->arena;
	for (size_t i = 0; i < statistics->n_common_shares; i++)
		shares[i] = value_real(statistics->common_shares[i]);
	if (statistics->n_common_shares > 0)
		TRY(array_build(rows->arena, TYPE_FLOAT4, shares, statistics->n_common_shares,
				&frequencies));
	ADD_ROW(rows, value_string(USER_SCHEMA), value_string(table->name),
		value_string(column->name), value_boolean(false),
		value_real(statistics->null_share), value_integer(statistics->width),
		value_real(statistics->distinct),
		value_to_text(&context, array, statistics_array(statistics->common_values)),
		frequencies, value_to_text(&context, array, statistics_array(statistics->bounds)),
		value_real(statistics->correlation));
	return NULL;
}

/* They hold values of the table, and so are only for those who may read it. */
static struct error *read_statistics(struct row_collector *rows)
{
	FOR_EACH_STORED_OBJECT(object, rows->edition) {
		const struct relation *table = &object->relation;
		struct error *refusal = require_privilege(rows->session, object, PRIVILEGE_SELECT);

		for (size_t i = 0; !refusal && i < table->column_count; i++) {
			if (column_statistics(table, i))
				TRY(add_statistics(rows, table, &table->columns[i],
						   column_statistics(table, i)));
		}
		error_free(refusal);
	}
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
	{"pg_sequences",
	 "schemaname name, sequencename name, sequenceowner name, data_type regtype, "
	 "start_value int8, min_value int8, max_value int8, increment_by int8, cycle bool",
	 read_sequence_list},
	{"pg_matviews", "schemaname name, matviewname name, matviewowner name, definition text"},
	{"pg_user", "usename name, usesysid oid, usesuper bool, usecreatedb bool = f", read_users},
	{"pg_prepared_statements", "name text, statement text", read_prepared_statements},
	{"pg_cursors",
	 "name text, statement text, is_holdable bool, is_binary bool = f, is_scrollable bool = f",
	 read_cursors},
	{"pg_prepared_xacts",
	 "transaction text, gid text, prepared timestamptz, owner name, database name",
	 read_prepared_transactions},
	{"pg_stats",
	 "schemaname name, tablename name, attname name, inherited bool, null_frac float4, "
	 "avg_width int4, n_distinct float4, most_common_vals text, most_common_freqs _float4, "
	 "histogram_bounds text, correlation float4",
	 read_statistics},
	{NULL},
};
