/*
 * Adding foreign keys, and keeping other DDL from breaking them. The child's definition has them.
 */
#include "sql/foreign_keys.h"

#include "sql/ddl/statements.h"
#include "storage/engine.h"

static Stored__Action action_named(const char *letter)
{
	switch (*letter) {
	case 'r':
		return STORED__ACTION__RESTRICT;
	case 'c':
		return STORED__ACTION__CASCADE;
	case 'n':
		return STORED__ACTION__SET_NULL;
	case 'd':
		return STORED__ACTION__SET_DEFAULT;
	default:
		return STORED__ACTION__NO_ACTION;
	}
}

static bool has_position(const uint32_t *positions, size_t count, uint32_t position)
{
	for (size_t i = 0; i < count; i++) {
		if (positions[i] == position)
			return true;
	}
	return false;
}

static struct error *find_columns(struct ddl *ddl, const Stored__Object *table,
				  PgQuery__Node *const *names, size_t count, uint32_t **positions)
{
	if (count > INDEX_MAX_COLUMNS)
		return error_new("54011", "cannot have more than %d keys in a foreign key",
				 INDEX_MAX_COLUMNS);
	*positions = ARENA_ARRAY(&ddl->arena, uint32_t, INDEX_MAX_COLUMNS);
	for (size_t i = 0; i < count; i++) {
		TRY(definition_find_column(table, node_string(names[i]), &(*positions)[i]));
		if (has_position(*positions, i, (*positions)[i]))
			return error_new(
				"42830",
				"a foreign key's list of columns must not contain duplicates");
	}
	return NULL;
}

static bool index_covers(const Stored__Index *index, const Stored__ForeignKey *key)
{
	for (size_t i = 0; i < key->n_parent_columns; i++) {
		if (!index_has_column(index, key->parent_columns[i]))
			return false;
	}
	return index->unique && index->n_columns == key->n_parent_columns;
}

/* With no columns named, the key refers to the primary key. */
static struct error *choose_index(const Stored__Object *parent, Stored__ForeignKey *key)
{
	bool wants_primary = key->n_parent_columns == 0;

	for (size_t i = 0; i < parent->table->n_indexes; i++) {
		const Stored__Index *index = parent->table->indexes[i];

		if (wants_primary ? !index->primary : !index_covers(index, key))
			continue;
		for (size_t k = 0; wants_primary && k < index->n_columns; k++)
			key->parent_columns[key->n_parent_columns++] = index->columns[k]->column;
		key->parent_index = index->id;
		return NULL;
	}
	if (wants_primary)
		return error_new("42704", "there is no primary key for referenced table \"%s\"",
				 parent->name);
	return error_new(
		"42830",
		"there is no unique constraint matching given keys for referenced table \"%s\"",
		parent->name);
}

static struct error *check_types(const Stored__Object *child, const Stored__Object *parent,
				 const Stored__ForeignKey *key)
{
	if (key->n_columns != key->n_parent_columns)
		return error_new(
			"42830",
			"number of referencing and referenced columns for foreign key disagree");
	for (size_t i = 0; i < key->n_columns; i++) {
		const Stored__Column *from = child->columns[key->columns[i]];
		const Stored__Column *to = parent->columns[key->parent_columns[i]];

		if (!types_comparable(from->type, to->type))
			return error_detail(
				error_new("42804",
					  "foreign key constraint \"%s\" cannot be implemented",
					  key->name),
				"Key columns \"%s\" and \"%s\" are of incompatible types: %s and "
				"%s.",
				from->name, to->name, type_name(from->type), type_name(to->type));
	}
	return NULL;
}

struct verification {
	struct ddl *ddl;
	const Stored__ForeignKey *key;
	const struct relation *child, *parent;
};

static struct error *verify_row(void *context, const struct value *row)
{
	const struct verification *check = context;

	return verify_reference(check->ddl->session, check->child, check->key, check->parent, row,
				&check->ddl->arena);
}

static struct error *open_parent(struct ddl *ddl, struct change *child,
				 const PgQuery__RangeVar *name, struct change **parent)
{
	const struct target target = {name_of_range(name), OBJECT_TABLE,
				      .privilege = PRIVILEGE_REFERENCES};

	*parent = child;
	if (strcmp(name->relname, child->definition->name) == 0 &&
	    (!*name->schemaname || strcmp(name->schemaname, USER_SCHEMA) == 0))
		return NULL;
	return ddl_open(ddl, &target, parent);
}

static char *choose_key_name(struct ddl *ddl, const Stored__Object *table,
			     const Stored__ForeignKey *key)
{
	const char *columns = table->columns[key->columns[0]]->name;

	for (size_t i = 1; i < key->n_columns; i++)
		columns = arena_printf(&ddl->arena, "%s_%s", columns,
				       table->columns[key->columns[i]]->name);
	return ddl_choose_name(ddl, table, columns, "fkey");
}

struct error *add_foreign_key(struct ddl *ddl, struct change *child,
			      const PgQuery__Constraint *constraint, const char *column)
{
	Stored__ForeignKey *key = NEW_STORED(ddl, Stored__ForeignKey, STORED__FOREIGN_KEY__INIT);
	struct verification check = {ddl, key};
	struct change *parent;

	if (constraint->n_fk_del_set_cols > 0)
		return error_unsupported("ON DELETE SET with a list of columns");
	key->n_columns = column ? 1 : constraint->n_fk_attrs;
	TRY(find_columns(ddl, child->definition, constraint->fk_attrs, constraint->n_fk_attrs,
			 &key->columns));
	if (column)
		TRY(definition_find_column(child->definition, column, &key->columns[0]));
	key->name = *constraint->conname ? constraint->conname
					 : choose_key_name(ddl, child->definition, key);
	key->on_delete = action_named(constraint->fk_del_action);
	key->on_update = action_named(constraint->fk_upd_action);
	key->match_full = *constraint->fk_matchtype == 'f';

	TRY(open_parent(ddl, child, constraint->pktable, &parent));
	key->parent = parent->id;
	key->n_parent_columns = constraint->n_pk_attrs;
	TRY(find_columns(ddl, parent->definition, constraint->pk_attrs, constraint->n_pk_attrs,
			 &key->parent_columns));
	TRY(choose_index(parent->definition, key));
	TRY(check_types(child->definition, parent->definition, key));

	TRY(ddl_draft(ddl, child, &check.child));
	TRY(ddl_draft(ddl, parent, &check.parent));
	TRY(visit_rows(ddl, check.child, verify_row, &check));
	TRY(engine_new_object(ddl->dictionary->engine, &key->id));
	APPEND(ddl, child->definition->table, foreign_keys, key);
	return NULL;
}

void drop_foreign_keys_on(Stored__Table *table, uint32_t column)
{
	for (size_t i = table->n_foreign_keys; i-- > 0;) {
		if (has_position(table->foreign_keys[i]->columns, table->foreign_keys[i]->n_columns,
				 column))
			REMOVE(table, foreign_keys, i);
	}
}

/* Keys as the statement has left them so far */

struct found_key {
	uint32_t child;
	const char *child_name;
	const Stored__ForeignKey *key;
};

typedef bool key_test(const struct ddl *ddl, struct found_key candidate, const void *context);

static bool search_table(const struct ddl *ddl, uint32_t id, const Stored__Object *definition,
			 key_test *test, const void *context, struct found_key *found)
{
	for (size_t i = 0; definition && definition->table && i < definition->table->n_foreign_keys;
	     i++) {
		*found = (struct found_key){id, definition->name,
					    definition->table->foreign_keys[i]};
		if (test(ddl, *found, context))
			return true;
	}
	return false;
}

static bool search_keys(const struct ddl *ddl, key_test *test, const void *context,
			struct found_key *found)
{
	for (const struct change *change = ddl->changes; change; change = change->next) {
		if (search_table(ddl, change->id, change->definition, test, context, found))
			return true;
	}
	FOR_EACH_STORED_OBJECT(object, ddl->session->edition) {
		if (!ddl_find_change(ddl, object->relation.id) &&
		    search_table(ddl, object->relation.id, object->definition, test, context,
				 found))
			return true;
	}
	return false;
}

static bool has_lost_index(const struct ddl *ddl, struct found_key candidate, const void *context)
{
	const struct change *parent = ddl_find_change(ddl, candidate.key->parent);
	const Stored__Table *table =
		parent && parent->definition ? parent->definition->table : NULL;

	for (size_t i = 0; table && i < table->n_indexes; i++) {
		if (table->indexes[i]->id == candidate.key->parent_index)
			return false;
	}
	return parent != NULL;
}

struct error *drop_stranded_foreign_keys(struct ddl *ddl, bool cascades)
{
	struct found_key found;

	while (search_keys(ddl, has_lost_index, NULL, &found)) {
		uint32_t id = found.key->id;
		struct change *child;

		if (!cascades)
			return error_hint(
				error_new(
					"2BP01",
					"cannot drop a table or key that constraint %s on table %s "
					"depends on",
					found.key->name, found.child_name),
				"Use CASCADE to drop that constraint too.");
		session_notice(ddl->session,
			       error_new("00000", "drop cascades to constraint %s on table %s",
					 found.key->name, found.child_name));
		TRY(ddl_open_id(ddl, found.child, &child));

		Stored__Table *table = child ? child->definition->table : NULL;
		for (size_t i = table ? table->n_foreign_keys : 0; i-- > 0;) {
			if (table->foreign_keys[i]->id == id)
				REMOVE(table, foreign_keys, i);
		}
	}
	return NULL;
}

static bool refers_from_outside(const struct ddl *ddl, struct found_key candidate,
				const void *context)
{
	return ddl_find_change(ddl, candidate.key->parent) &&
	       !ddl_find_change(ddl, candidate.child);
}

struct error *open_referring_tables(struct ddl *ddl, bool cascades)
{
	struct found_key found;
	struct change *child;

	while (search_keys(ddl, refers_from_outside, NULL, &found)) {
		if (!cascades)
			return error_hint(error_new("0A000", "cannot truncate a table referenced "
							     "in a foreign key constraint"),
					  "Truncate table \"%s\" at the same time, or use TRUNCATE "
					  "... CASCADE.",
					  found.child_name);
		session_notice(ddl->session, error_new("00000", "truncate cascades to table \"%s\"",
						       found.child_name));
		TRY(ddl_open_id(ddl, found.child, &child));
		if (child)
			TRY(require_privilege(ddl->session, child->old, PRIVILEGE_TRUNCATE));
	}
	return NULL;
}

struct table_column {
	uint32_t table;
	uint32_t column;
};

static bool involves_column(const struct ddl *ddl, struct found_key candidate, const void *context)
{
	const struct table_column *wanted = context;
	const Stored__ForeignKey *key = candidate.key;

	return (candidate.child == wanted->table &&
		has_position(key->columns, key->n_columns, wanted->column)) ||
	       (key->parent == wanted->table &&
		has_position(key->parent_columns, key->n_parent_columns, wanted->column));
}

struct error *refuse_if_in_foreign_key(struct ddl *ddl, const struct change *table, uint32_t column)
{
	struct found_key found;

	if (!search_keys(ddl, involves_column, &(struct table_column){table->id, column}, &found))
		return NULL;
	return error_hint(error_unsupported("changing the type of a column in a foreign key"),
			  "Drop constraint %s on table %s first, and add it again afterwards.",
			  found.key->name, found.child_name);
}
