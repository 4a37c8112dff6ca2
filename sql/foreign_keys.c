#include "sql/foreign_keys.h"

#include "common/task.h"
#include "sql/dictionary/violation.h"
#include "sql/executor/index_key.h"
#include "sql/functions/quote.h"
#include "sql/parser/limits.h"
#include "sql/prepared.h"
#include "sql/run.h"

/* References are settled this many at a time if they can be, so that a load needs little memory. */
#define SETTLING_BATCH 4096
#define MAX_EVENTS_SIZE (256 * MIB)

/* Values are in the order of the foreign key's columns. */
struct key_event {
	struct key_event *next;
	const struct object *child;
	const Stored__ForeignKey *key;
	bool is_reference; /* a child came to refer to `values`; else a parent lost them */
	struct value *values;
	struct value *replacement; /* what an UPDATE gave the parent instead, or NULL */
};

static size_t count_nulls(const struct value *values, size_t count)
{
	size_t nulls = 0;

	for (size_t i = 0; i < count; i++)
		nulls += values[i].is_null;
	return nulls;
}

static struct value *pick(struct arena *arena, const struct value *row, const uint32_t *columns,
			  size_t count)
{
	struct value *values = ARENA_ARRAY(arena, struct value, count);

	for (size_t i = 0; i < count; i++)
		values[i] = value_copy(arena, row[columns[i]]);
	return values;
}

/* Errors */

static const char *describe_key(struct sql_session *session, const struct relation *table,
				const uint32_t *columns, const struct value *values, size_t count)
{
	struct arena *arena = &session->scratch;
	const char *names = "", *texts = "";

	for (size_t i = 0; i < count; i++) {
		const struct column *column = &table->columns[columns[i]];
		struct value text = value_to_text(&session->context, column->type, values[i]);
		const char *comma = i > 0 ? ", " : "";

		names = arena_printf(arena, "%s%s%s", names, comma, column->name);
		texts = arena_printf(arena, "%s%s%s", texts, comma,
				     text.is_null ? "null" : value_to_string(arena, text));
	}
	return arena_printf(arena, "(%s)=(%s)", names, texts);
}

static struct error *error_bad_reference(const struct relation *child,
					 const Stored__ForeignKey *key)
{
	return error_of_constraint(
		child, key->name,
		error_new("23503",
			  "insert or update on table \"%s\" violates foreign key constraint \"%s\"",
			  child->name, key->name));
}

static struct error *error_no_parent(struct sql_session *session, const struct relation *child,
				     const Stored__ForeignKey *key, const struct relation *parent,
				     const struct value *values)
{
	return error_detail(
		error_bad_reference(child, key), "Key %s is not present in table \"%s\".",
		describe_key(session, child, key->columns, values, key->n_columns), parent->name);
}

/* Sets `needs_parent` unless a NULL exempts the reference. */
static struct error *check_nulls(const struct relation *child, const Stored__ForeignKey *key,
				 const struct value *values, bool *needs_parent)
{
	size_t nulls = count_nulls(values, key->n_columns);

	*needs_parent = nulls == 0;
	if (key->match_full && nulls > 0 && nulls < key->n_columns)
		return error_detail(
			error_bad_reference(child, key),
			"MATCH FULL does not allow mixing of null and nonnull key values.");
	return NULL;
}

/* The parent's side */

static struct error *find_parent(struct sql_session *session, const Stored__ForeignKey *key,
				 const struct relation *parent, const struct value *values,
				 struct arena *arena, bool *found)
{
	const struct index *index = relation_find_index(parent, key->parent_index);
	struct snapshot latest = snapshot_take(session->transaction.work);
	struct arena_mark mark = arena_mark(arena);
	struct value *probe = ARENA_ARRAY(arena, struct value, parent->column_count);
	struct row row = {0};

	if (!index)
		return error_new("XX001", "the index behind foreign key \"%s\" is missing",
				 key->name);
	for (size_t i = 0; i < key->n_columns; i++)
		probe[key->parent_columns[i]] = values[i];

	struct key_bound bound = {index_key_of_values(index, probe, arena).bytes};
	struct btree_range range = {bound, bound};
	struct error *error =
		btree_scan_next(btree_scan_open(index->btree, &latest, &range, arena), arena, &row);
	*found = row.data.data != NULL;
	arena_release(arena, mark);
	return error;
}

struct error *verify_reference(struct sql_session *session, const struct relation *child,
			       const Stored__ForeignKey *key, const struct relation *parent,
			       const struct value *row, struct arena *arena)
{
	struct value values[INDEX_MAX_COLUMNS] = {0};
	bool needs_parent, found;

	for (size_t i = 0; i < key->n_columns; i++)
		values[i] = row[key->columns[i]];
	TRY(check_nulls(child, key, values, &needs_parent));
	if (!needs_parent)
		return NULL;
	TRY(find_parent(session, key, parent, values, arena, &found));
	return found ? NULL : error_no_parent(session, child, key, parent, values);
}

/* The child's side, in SQL, so that the planner picks the index and the executor does the rest. */

enum child_action {
	FIND_CHILD,
	DELETE_CHILDREN,
	FOLLOW_PARENT,
	SET_TO_NULL,
	SET_TO_DEFAULT,
};

static void write_statement(struct bytes *text, enum child_action action,
			    const struct relation *child, const Stored__ForeignKey *key)
{
	bytes_append_text(text, action == FIND_CHILD	    ? "select 1 from "
				: action == DELETE_CHILDREN ? "delete from "
							    : "update ");
	append_identifier(text, value_string(child->name));
	for (size_t i = 0; action >= FOLLOW_PARENT && i < key->n_columns; i++) {
		bytes_append_text(text, i > 0 ? ", " : " set ");
		append_identifier(text, value_string(child->columns[key->columns[i]].name));
		if (action == FOLLOW_PARENT)
			bytes_printf(text, " = $%zu", key->n_columns + i + 1);
		else
			bytes_append_text(text, action == SET_TO_NULL ? " = null" : " = default");
	}
	for (size_t i = 0; i < key->n_columns; i++) {
		bytes_append_text(text, i > 0 ? " and " : " where ");
		append_identifier(text, value_string(child->columns[key->columns[i]].name));
		bytes_printf(text, " = $%zu", i + 1);
	}
}

/* Runs with no check of privileges: the foreign key is the authority. */
static struct error *run_once(struct sql_session *session, struct prepared *prepared,
			      const struct value *parameters, bool *found)
{
	struct arena arena = {0};
	struct run run = {0};
	const struct value *row = NULL;

	TRY(lock_dependencies(session, &prepared->compiled->resolver));
	struct error *error = run_open(
		&run, session,
		&(struct run_request){.compiled = prepared->compiled,
				      .sees_latest = true,
				      .arena = &arena,
				      .parameters = parameters,
				      .shape = prepared->is_shaped ? &prepared->shape : NULL});
	if (!error)
		error = run_next(&run, &row);
	*found = row != NULL;
	run_close(&run);
	arena_destroy(&arena);
	return error;
}

/* The child is pinned, so its names hold and its plan stays current. */
static struct error *act_on_children(struct sql_session *session, enum child_action action,
				     const struct relation *child, const struct relation *parent,
				     const struct key_event *event, bool *found)
{
	const Stored__ForeignKey *key = event->key;
	size_t count = key->n_columns * (action == FOLLOW_PARENT ? 2 : 1);
	struct value parameters[2 * INDEX_MAX_COLUMNS];
	type_oid types[2 * INDEX_MAX_COLUMNS];
	struct prepared *prepared = NULL;
	struct bytes text = {0};

	TRY(check_stack(64 * KIB));
	for (size_t i = 0; i < count; i++) {
		size_t column = i % key->n_columns;

		types[i] = event->is_reference ? child->columns[key->columns[column]].type
					       : parent->columns[key->parent_columns[column]].type;
		parameters[i] = i == column ? event->values[column] : event->replacement[column];
	}
	write_statement(&text, action, child, key);
	struct error *error = prepared_create(
		session, &(struct prepared_request){bytes_slice(&text), types, count}, &prepared);
	if (!error)
		error = run_once(session, prepared, parameters, found);
	prepared_release(session, prepared);
	bytes_destroy(&text);
	return error;
}

/* Settling one event */

static struct error *lock_event_key(struct sql_session *session, const struct relation *parent,
				    const struct key_event *event)
{
	const Stored__ForeignKey *key = event->key;
	const struct index *index = relation_find_index(parent, key->parent_index);
	uint64_t hash = 0;

	/* In the index's order, as several foreign keys may list its columns differently. */
	for (size_t k = 0; index && k < index->column_count; k++) {
		for (size_t i = 0; i < key->n_columns; i++) {
			if (key->parent_columns[i] == index->columns[k].column)
				hash = value_hash(parent->columns[key->parent_columns[i]].type,
						  event->values[i], hash);
		}
	}
	return lock_key(session, parent, key->parent_index, (uint32_t)hash, !event->is_reference);
}

static struct error *settle_reference(struct key_events *events, const struct relation *parent,
				      const struct key_event *event)
{
	const struct relation *child = &event->child->relation;
	bool found;

	TRY(find_parent(events->session, event->key, parent, event->values, &events->arena,
			&found));
	if (found)
		return NULL;
	/* A cascade of the same statement may have moved the row on. */
	TRY(act_on_children(events->session, FIND_CHILD, child, parent, event, &found));
	return found ? error_no_parent(events->session, child, event->key, parent, event->values)
		     : NULL;
}

static struct error *settle_loss(struct key_events *events, const struct relation *child,
				 const struct relation *parent, const struct key_event *event)
{
	struct sql_session *session = events->session;
	const Stored__ForeignKey *key = event->key;
	Stored__Action action = event->replacement ? key->on_update : key->on_delete;
	bool found = false;

	if (action == STORED__ACTION__CASCADE)
		return act_on_children(session,
				       event->replacement ? FOLLOW_PARENT : DELETE_CHILDREN, child,
				       parent, event, &found);
	if (action == STORED__ACTION__SET_NULL)
		return act_on_children(session, SET_TO_NULL, child, parent, event, &found);
	if (action == STORED__ACTION__SET_DEFAULT)
		TRY(act_on_children(session, SET_TO_DEFAULT, child, parent, event, &found));
	if (action != STORED__ACTION__RESTRICT)
		TRY(find_parent(session, key, parent, event->values, &events->arena, &found));
	if (found)
		return NULL;
	TRY(act_on_children(session, FIND_CHILD, child, parent, event, &found));
	if (!found)
		return NULL;
	return error_detail(
		error_of_constraint(child, key->name,
				    error_new("23503",
					      "update or delete on table \"%s\" violates foreign "
					      "key constraint \"%s\" "
					      "on table \"%s\"",
					      parent->name, key->name, child->name)),
		"Key %s is still referenced from table \"%s\".",
		describe_key(session, parent, key->parent_columns, event->values, key->n_columns),
		child->name);
}

static bool has_foreign_key(const struct object *child, uint32_t id)
{
	const Stored__Table *table = child->definition->table;

	for (size_t i = 0; i < table->n_foreign_keys; i++) {
		if (table->foreign_keys[i]->id == id)
			return true;
	}
	return false;
}

static struct error *settle_between(struct key_events *events, const struct object *child,
				    const struct object *parent, const struct key_event *event)
{
	/* The child, or its key, may have been dropped while the parent was being changed. */
	if (!child || !parent || !has_foreign_key(child, event->key->id))
		return NULL;
	TRY(lock_event_key(events->session, &parent->relation, event));
	if (event->is_reference)
		return settle_reference(events, &parent->relation, event);
	return settle_loss(events, &child->relation, &parent->relation, event);
}

static struct error *settle(struct key_events *events, const struct key_event *event)
{
	struct object *child = NULL, *parent = NULL;
	struct error *error = pin_table(events->session, event->child->relation.id, &child);

	if (!error)
		error = pin_table(events->session, event->key->parent, &parent);
	if (!error)
		error = settle_between(events, child, parent, event);
	object_release(child);
	object_release(parent);
	return error;
}

static void forget_events(struct key_events *events)
{
	arena_reset(&events->arena);
	events->first = events->last = NULL;
	events->count = 0;
	events->has_waiting = false;
}

struct error *key_events_settle(struct key_events *events)
{
	if (!events->first)
		return NULL;
	for (const struct key_event *event = events->first; event; event = event->next) {
		task_yield_if_long();
		TRY(task_check_interrupt());
		TRY(settle(events, event));
	}
	forget_events(events);
	return NULL;
}

void key_events_clear(struct key_events *events)
{
	edition_release(events->edition);
	arena_destroy(&events->arena);
	*events = (struct key_events){0};
}

/* Observing */

static bool keys_match(const struct relation *table, const uint32_t *columns, size_t count,
		       const struct value *a, const struct value *b)
{
	for (size_t i = 0; i < count; i++) {
		if (value_compare(table->columns[columns[i]].type, a[columns[i]], b[columns[i]]) !=
		    0)
			return false;
	}
	return true;
}

static void add_event(struct key_events *events, struct key_event event)
{
	struct key_event *added = arena_memdup(&events->arena, &event, sizeof(event));

	if (events->last)
		events->last->next = added;
	else
		events->first = added;
	events->last = added;
	events->count++;
}

static struct error *observe_child(struct key_events *events, const struct object *child,
				   const Stored__ForeignKey *key, const struct value *old,
				   const struct value *new)
{
	bool needs_parent;

	if (!new || (old && keys_match(&child->relation, key->columns, key->n_columns, old, new)))
		return NULL;

	struct value *values = pick(&events->arena, new, key->columns, key->n_columns);
	TRY(check_nulls(&child->relation, key, values, &needs_parent));
	if (!needs_parent)
		return NULL;
	add_event(events, (struct key_event){NULL, child, key, true, values});
	/* The statement may yet write the parent, if it can write that table at all. */
	events->has_waiting |= resolver_writes(events->resolver, key->parent);
	return NULL;
}

static void observe_parent(struct key_events *events, const struct relation *parent,
			   const struct reference *reference, const struct value *old,
			   const struct value *new)
{
	const Stored__ForeignKey *key = reference->key;

	if (!old)
		return;
	if (new != NULL && keys_match(parent, key->parent_columns, key->n_columns, old, new))
		return;

	struct value *values = pick(&events->arena, old, key->parent_columns, key->n_columns);
	if (count_nulls(values, key->n_columns) > 0)
		return;
	add_event(events, (struct key_event){NULL, reference->child, key, false, values,
					     new ? pick(&events->arena, new, key->parent_columns,
							key->n_columns)
						 : NULL});
	events->has_waiting = true;
}

static struct error *decode(struct arena *arena, const struct relation *table, struct slice row,
			    struct value **values)
{
	*values = row.data ? ARENA_ARRAY(arena, struct value, table->column_count) : NULL;
	return row.data ? row_decode(&table->layout, row, table->column_count, *values) : NULL;
}

static struct error *observe(struct key_events *events, const struct relation *table,
			     struct slice old_row, struct slice new_row)
{
	const Stored__Table *stored = object_of(table)->definition->table;
	struct value *old, *new;

	TRY(decode(&events->session->scratch, table, old_row, &old));
	TRY(decode(&events->session->scratch, table, new_row, &new));
	HASH_FOR_EACH_MATCH(reference, &events->edition->foreign_keys, hash_integer(table->id),
			    struct reference, link) {
		if (reference->key->parent == table->id)
			observe_parent(events, table, reference, old, new);
	}
	for (size_t i = 0; i < stored->n_foreign_keys; i++)
		TRY(observe_child(events, object_of(table), stored->foreign_keys[i], old, new));
	return NULL;
}

struct error *key_events_observe(void *observer, const struct relation *table, struct slice old,
				 struct slice new)
{
	struct key_events *events = observer;
	struct arena_mark mark = arena_mark(&events->session->scratch);

	if (object_of(table)->definition->table->n_foreign_keys == 0 &&
	    !hash_table_find(&events->edition->foreign_keys, hash_integer(table->id)))
		return NULL;

	struct error *error = observe(events, table, old, new);
	arena_release(&events->session->scratch, mark);
	TRY(error);
	if (events->count >= SETTLING_BATCH && !events->has_waiting)
		return key_events_settle(events);
	if (events->arena.size > MAX_EVENTS_SIZE)
		return error_hint(
			error_new("54000", "the statement changes too many referenced keys"),
			"Change the rows in several statements.");
	return NULL;
}
