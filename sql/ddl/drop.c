/* DROP TABLE, INDEX, VIEW and SEQUENCE. */
#include "sql/ddl/statements.h"
#include "sql/dictionary/sequence.h"

struct error *drop_object(struct ddl *ddl, struct change *change)
{
	const Stored__Object *definition = change->definition;

	if (!definition)
		return NULL;
	change->definition = NULL;
	if (definition->sequence)
		return counter_drop(ddl->dictionary, ddl->transaction, definition->sequence,
				    &ddl->arena);
	for (size_t i = 0; i < definition->n_columns; i++) {
		struct change *sequence = NULL;

		if (definition->columns[i]->sequence)
			TRY(ddl_open_id(ddl, definition->columns[i]->sequence, &sequence));
		if (sequence)
			TRY(drop_object(ddl, sequence));
	}
	return NULL;
}

/* A view that is still there though something that it reads is dropped, which `used` becomes. */
static const struct relation *find_stranded_view(const struct ddl *ddl,
						 const struct relation **used)
{
	FOR_EACH_STORED_OBJECT(object, ddl->session->edition) {
		const struct change *own = ddl_find_change(ddl, object->relation.id);

		if (!object->definition->view || (own && !own->definition))
			continue;
		for (const struct change *change = ddl->changes; change; change = change->next) {
			if (!change->definition &&
			    definition_uses(object->definition, change->id)) {
				*used = &change->old->relation;
				return &object->relation;
			}
		}
	}
	return NULL;
}

struct error *drop_dependents(struct ddl *ddl, bool cascades)
{
	const struct relation *view, *used;
	struct change *change;

	while ((view = find_stranded_view(ddl, &used))) {
		const char *kind = relation_kind_name(used->kind);

		if (!cascades)
			return error_hint(
				error_detail(error_new("2BP01",
						       "cannot drop %s %s because other objects "
						       "depend on it",
						       kind, used->name),
					     "view %s depends on %s %s", view->name, kind,
					     used->name),
				"Use DROP ... CASCADE to drop the dependent objects too.");
		session_notice(ddl->session,
			       error_new("00000", "drop cascades to view %s", view->name));
		TRY(ddl_open_id(ddl, view->id, &change));
		if (change)
			TRY(drop_object(ddl, change));
	}
	return NULL;
}

static struct error *drop_index(Stored__Object *table, const char *name)
{
	Stored__Table *stored = table->table;

	for (size_t i = 0; i < stored->n_indexes; i++) {
		if (strcmp(stored->indexes[i]->name, name) != 0)
			continue;
		if (stored->indexes[i]->constraint)
			return error_hint(
				error_new("2BP01",
					  "cannot drop index %s because constraint %s on table %s "
					  "requires it",
					  name, name, table->name),
				"Use ALTER TABLE ... DROP CONSTRAINT.");
		REMOVE(stored, indexes, i);
		break;
	}
	return NULL;
}

static struct error *disown_sequence(struct ddl *ddl, const struct change *sequence, bool cascades)
{
	size_t position;
	const struct object *owner = sequence_owner(ddl->session->edition, sequence->id, &position);
	struct change *table;

	if (!owner)
		return NULL;
	if (!cascades || owner->relation.columns[position].identity != IDENTITY_NONE)
		return error_new(
			"2BP01",
			"cannot drop sequence %s because column %s of table %s requires it",
			sequence->old->relation.name, owner->relation.columns[position].name,
			owner->relation.name);
	TRY(ddl_open_id(ddl, owner->relation.id, &table));
	if (table) {
		table->definition->columns[position]->sequence = 0;
		table->definition->columns[position]->default_text = "";
	}
	return NULL;
}

static enum object_kind kind_dropped_by(PgQuery__ObjectType type)
{
	if (type == OBJECT(TABLE))
		return OBJECT_TABLE;
	if (type == OBJECT(INDEX))
		return OBJECT_INDEX;
	return type == OBJECT(VIEW) ? OBJECT_VIEW : OBJECT_SEQUENCE;
}

struct error *drop_objects(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__DropStmt *statement = node->drop_stmt;
	bool cascades = statement->behavior == PG_QUERY__DROP_BEHAVIOR__DROP_CASCADE;

	if (statement->concurrent)
		return error_unsupported("DROP INDEX CONCURRENTLY");
	for (size_t i = 0; i < statement->n_objects; i++) {
		const PgQuery__List *parts = statement->objects[i]->list;
		const struct target target = {name_of_parts(parts->items, parts->n_items),
					      kind_dropped_by(statement->remove_type),
					      statement->missing_ok};
		struct change *change;

		TRY(ddl_open(ddl, &target, &change));
		if (!change)
			continue;
		if (target.kinds == OBJECT_SEQUENCE)
			TRY(disown_sequence(ddl, change, cascades));
		TRY(target.kinds == OBJECT_INDEX ? drop_index(change->definition, target.name.name)
						 : drop_object(ddl, change));
	}
	TRY(drop_stranded_foreign_keys(ddl, cascades));
	return drop_dependents(ddl, cascades);
}
