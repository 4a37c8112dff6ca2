#include "sql/ddl/change.h"

#include "sql/dictionary/sequence.h"
#include "sql/types/text.h"

static struct object *keep(struct ddl *ddl, struct object *object, bool must_stay_current)
{
	struct kept_object *kept = ARENA_NEW(&ddl->arena, struct kept_object);

	*kept = (struct kept_object){ddl->kept, object, must_stay_current};
	ddl->kept = kept;
	return object;
}

void ddl_rely_on(struct ddl *ddl, struct object *object)
{
	keep(ddl, object_retain(object), true);
}

struct change *ddl_find_change(const struct ddl *ddl, uint32_t id)
{
	struct change *change = ddl->changes;

	while (change && change->id != id)
		change = change->next;
	return change;
}

static struct change *add_change(struct ddl *ddl, uint32_t id, Stored__Object *definition)
{
	struct change *change = ARENA_NEW(&ddl->arena, struct change);

	*change = (struct change){.next = ddl->changes, .id = id, .definition = definition};
	definition->changed = time_wall();
	ddl->changes = change;
	return change;
}

void ddl_forget(struct ddl *ddl, struct change *change)
{
	struct change **link = &ddl->changes;

	while (*link != change)
		link = &(*link)->next;
	*link = change->next;
}

/* Locking */

struct change *ddl_edit(struct ddl *ddl, struct object *object)
{
	struct change *change = ddl_find_change(ddl, object->relation.id);

	if (change)
		return change;
	ddl_rely_on(ddl, object);
	change = add_change(ddl, object->relation.id, object_copy_definition(object, &ddl->arena));
	change->old = object;
	return change;
}

/* Afterwards the session's edition is at least as new as the lock. */
static struct error *lock_object(struct ddl *ddl, struct object *object)
{
	struct sql_session *session = ddl->session;
	struct enqueue_wait wait = session_lock_wait(session);

	keep(ddl, object_retain(object), false);
	TRY(lock_table(session, &object->relation, LOCK_EX, false));
	if (object->relation.kind == RELATION_SEQUENCE)
		TRY(enqueue_acquire(&session->transaction.locks, SEQUENCE_LOCK(object->relation.id),
				    LOCK_EX, &wait));
	return session_refresh(session);
}

static enum object_kind kind_of(const struct entry *entry)
{
	if (entry->index)
		return OBJECT_INDEX;
	if (entry->object->relation.kind == RELATION_TABLE)
		return OBJECT_TABLE;
	return entry->object->relation.kind == RELATION_SEQUENCE ? OBJECT_SEQUENCE : OBJECT_VIEW;
}

static const char *first_kind_name(unsigned kinds)
{
	static const char *const names[] = {"table", "index", "view", "sequence"};

	return names[__builtin_ctz(kinds)];
}

static struct error *check_target(const struct ddl *ddl, const struct target *target,
				  const struct entry *entry)
{
	if (!entry->object->definition)
		return error_new("42501", "permission denied: \"%s\" is a system catalog",
				 entry->name);
	if (!(target->kinds & kind_of(entry)))
		return error_new("42809", "\"%s\" is not %s %s", entry->name,
				 target->kinds == OBJECT_INDEX ? "an" : "a",
				 first_kind_name(target->kinds));
	TRY(target->privilege ? require_privilege(ddl->session, entry->object, target->privilege)
			      : require_owner(ddl->session, entry->object));
	return target->enables_locks ? NULL : check_table_locks_enabled(entry->object);
}

static struct error *report_missing(struct ddl *ddl, const struct target *target)
{
	const char *kind = first_kind_name(target->kinds);

	if (!target->missing_ok)
		return error_new(target->kinds == OBJECT_INDEX ? "42704" : "42P01",
				 "%s \"%s\" does not exist", kind, target->name.name);
	session_notice(ddl->session, error_new("00000", "%s \"%s\" does not exist, skipping", kind,
					       target->name.name));
	return NULL;
}

struct error *ddl_open(struct ddl *ddl, const struct target *target, struct change **change)
{
	const struct object *locked = NULL;

	*change = NULL;
	for (;;) {
		const struct entry *entry =
			edition_find(ddl->session->edition, target->name.schema, target->name.name);

		if (!entry)
			return report_missing(ddl, target);
		TRY(check_target(ddl, target, entry));
		if (entry->object == locked) {
			*change = ddl_edit(ddl, entry->object);
			return NULL;
		}
		locked = entry->object;
		TRY(lock_object(ddl, entry->object));
	}
}

struct error *ddl_open_table(struct ddl *ddl, const PgQuery__RangeVar *name, struct change **change)
{
	return ddl_open(ddl, &(struct target){name_of_range(name), OBJECT_TABLE}, change);
}

struct error *ddl_open_id(struct ddl *ddl, uint32_t id, struct change **change)
{
	const struct entry *entry = edition_find_id(ddl->session->edition, id);

	*change = ddl_find_change(ddl, id);
	if (*change || !entry)
		return NULL;
	TRY(lock_object(ddl, entry->object));
	entry = edition_find_id(ddl->session->edition, id);
	if (!entry)
		return NULL;
	TRY(check_table_locks_enabled(entry->object));
	*change = ddl_edit(ddl, entry->object);
	return NULL;
}

/* Names */

static bool definition_has_name(const Stored__Object *definition, const char *name)
{
	for (size_t i = 0; definition->table && i < definition->table->n_indexes; i++) {
		if (strcmp(definition->table->indexes[i]->name, name) == 0)
			return true;
	}
	return strcmp(definition->name, name) == 0;
}

bool ddl_name_is_taken(const struct ddl *ddl, const char *name)
{
	const struct entry *entry = edition_find(ddl->session->edition, NULL, name);

	for (const struct change *change = ddl->changes; change; change = change->next) {
		if (change->definition && definition_has_name(change->definition, name))
			return true;
	}
	return entry && !ddl_find_change(ddl, entry->object->relation.id);
}

struct error *error_name_taken(const char *name)
{
	return error_new("42P07", "relation \"%s\" already exists", name);
}

struct error *ddl_check_new_name(struct ddl *ddl, const PgQuery__RangeVar *name, bool if_not_exists,
				 bool *exists)
{
	if (strcmp(name->relpersistence, "t") == 0 || strcmp(name->schemaname, "pg_temp") == 0)
		return error_unsupported("a temporary relation");
	if (*name->schemaname && strcmp(name->schemaname, USER_SCHEMA) != 0)
		return error_hint(
			error_new("3F000", "cannot create in schema \"%s\"", name->schemaname),
			"Users' objects are all in the schema " USER_SCHEMA ".");
	*exists = ddl_name_is_taken(ddl, name->relname);
	if (*exists && !if_not_exists)
		return error_name_taken(name->relname);
	if (*exists)
		session_notice(ddl->session,
			       error_new("42P07", "relation \"%s\" already exists, skipping",
					 name->relname));
	return NULL;
}

/* Shortens to a whole character. */
static int whole_characters(const char *text, size_t size)
{
	return (int)text_clip(value_string(text), size).size;
}

static char *join_name(struct arena *arena, const char *table, const char *columns,
		       const char *label)
{
	size_t table_size = strlen(table), columns_size = columns ? strlen(columns) : 0;
	size_t room = NAME_MAX_SIZE - strlen(label) - (columns ? 2 : 1);

	while (table_size + columns_size > room) {
		if (table_size > columns_size)
			table_size--;
		else
			columns_size--;
	}
	if (!columns)
		return arena_printf(arena, "%.*s_%s", whole_characters(table, table_size), table,
				    label);
	return arena_printf(arena, "%.*s_%.*s_%s", whole_characters(table, table_size), table,
			    whole_characters(columns, columns_size), columns, label);
}

char *ddl_choose_name(struct ddl *ddl, const Stored__Object *table, const char *columns,
		      const char *label)
{
	char *name = join_name(&ddl->arena, table->name, columns, label);

	for (unsigned n = 1; ddl_name_is_taken(ddl, name) || definition_has_constraint(table, name);
	     n++)
		name = join_name(&ddl->arena, table->name, columns,
				 arena_printf(&ddl->arena, "%s%u", label, n));
	return name;
}

/* Creating */

struct change *ddl_create(struct ddl *ddl, uint32_t id, const char *name)
{
	struct change *change =
		add_change(ddl, id, NEW_STORED(ddl, Stored__Object, STORED__OBJECT__INIT));

	change->definition->name = arena_strdup(&ddl->arena, name);
	change->definition->owner = ddl->session->user;
	change->definition->created = change->definition->changed;
	return change;
}

struct error *ddl_new_segment(struct ddl *ddl, Stored__Segment **stored)
{
	struct segment segment;

	TRY(segment_create(ddl->dictionary->engine, &segment));
	ddl->new_segments =
		xrealloc(ddl->new_segments, (ddl->new_segment_count + 1) * sizeof(segment));
	ddl->new_segments[ddl->new_segment_count++] = segment;
	*stored = NEW_STORED(ddl, Stored__Segment, STORED__SEGMENT__INIT);
	(*stored)->object = segment.object;
	(*stored)->header = segment.header;
	return NULL;
}

struct error *ddl_draft(struct ddl *ddl, const struct change *change,
			const struct relation **relation)
{
	struct object *draft = NULL;

	TRY(object_unpack(
		(struct row){.data = object_pack(&ddl->arena, change->id, 0, change->definition)},
		&draft));
	*relation = &keep(ddl, draft, false)->relation;
	return NULL;
}

struct compiled *ddl_planning(struct ddl *ddl, struct plan_request *request)
{
	struct compiled *compiled = compiled_create();

	*request = session_plan_request(ddl->session, compiled);
	return compiled;
}

/* Definitions */

static int column_position(const Stored__Object *definition, const char *name)
{
	for (size_t i = 0; i < definition->n_columns; i++) {
		if (!definition->columns[i]->dropped &&
		    strcmp(definition->columns[i]->name, name) == 0)
			return (int)i;
	}
	return -1;
}

bool definition_has_column(const Stored__Object *definition, const char *name)
{
	return column_position(definition, name) >= 0;
}

struct error *definition_find_column(const Stored__Object *definition, const char *name,
				     uint32_t *position)
{
	*position = (uint32_t)column_position(definition, name);
	if (*position < definition->n_columns)
		return NULL;
	return error_new("42703", "column \"%s\" of relation \"%s\" does not exist", name,
			 definition->name);
}

bool definition_has_constraint(const Stored__Object *definition, const char *name)
{
	const Stored__Table *table = definition->table;

	for (size_t i = 0; i < table->n_foreign_keys; i++) {
		if (strcmp(table->foreign_keys[i]->name, name) == 0)
			return true;
	}
	for (size_t i = 0; i < table->n_checks; i++) {
		if (strcmp(table->checks[i]->name, name) == 0)
			return true;
	}
	for (size_t i = 0; i < table->n_indexes; i++) {
		if (table->indexes[i]->constraint && strcmp(table->indexes[i]->name, name) == 0)
			return true;
	}
	return false;
}

bool index_has_column(const Stored__Index *index, uint32_t position)
{
	for (size_t i = 0; i < index->n_columns; i++) {
		if (index->columns[i]->column == position)
			return true;
	}
	return false;
}
