/* v$locked_object: the TM locks of v$lock, each with its session's row of v$transaction. */
#include "common/bytes.h"
#include "common/view.h"
#include "sql/catalog/fixed.h"

struct holder {
	int64_t sid;
	int64_t xid[3];
};

struct join {
	struct view_sink sink;
	const struct view *input;
	struct view_sink *output;
	struct bytes holders;
};

static struct view_value field(const struct join *join, const struct view_value *row,
			       const char *name)
{
	return row[view_column_position(join->input, name)];
}

static void keep_transaction(struct view_sink *sink, const struct view_value *row, size_t count)
{
	struct join *join = CONTAINER_OF(sink, struct join, sink);
	const struct holder holder = {field(join, row, "sid").integer,
				      {field(join, row, "xidusn").integer,
				       field(join, row, "xidslot").integer,
				       field(join, row, "xidsqn").integer}};

	bytes_append(&join->holders, &holder, sizeof(holder));
}

/* A transaction that has only locked tables has no XID, and shows zeroes. */
static struct holder find_holder(const struct join *join, struct view_value sid)
{
	struct holder holder;

	for (size_t at = 0; !sid.is_null && at < join->holders.size; at += sizeof(holder)) {
		memcpy(&holder, join->holders.data + at, sizeof(holder));
		if (holder.sid == sid.integer)
			return holder;
	}
	return (struct holder){0};
}

static void emit_table_lock(struct view_sink *sink, const struct view_value *row, size_t count)
{
	struct join *join = CONTAINER_OF(sink, struct join, sink);

	if (strcmp(field(join, row, "type").text, "TM") != 0 ||
	    field(join, row, "lmode").integer == 0)
		return;

	struct view_value sid = field(join, row, "sid");
	struct holder holder = find_holder(join, sid);
	VIEW_EMIT(join->output, view_integer(holder.xid[0]), view_integer(holder.xid[1]),
		  view_integer(holder.xid[2]), field(join, row, "id1"), sid,
		  field(join, row, "lmode"));
}

static void scan_locked_objects(void *context, struct view_sink *sink)
{
	struct join join = {{keep_transaction}, view_find("v$transaction"), sink};

	join.input->scan(join.input->context, &join.sink);
	join.sink.emit = emit_table_lock;
	join.input = view_find("v$lock");
	join.input->scan(join.input->context, &join.sink);
	bytes_destroy(&join.holders);
}

static const struct view_column columns[] = {
	{"xidusn", VIEW_INTEGER},    {"xidslot", VIEW_INTEGER},	   {"xidsqn", VIEW_INTEGER},
	{"object_id", VIEW_INTEGER}, {"session_id", VIEW_INTEGER}, {"locked_mode", VIEW_INTEGER},
};

void register_locked_objects(void)
{
	view_register(
		&(struct view){"v$locked_object", VIEW_COLUMNS(columns), scan_locked_objects});
}
