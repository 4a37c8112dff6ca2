/* CREATE and ALTER SEQUENCE, and the sequences of serial and identity columns. */
#include "sql/dictionary/sequence.h"

#include <inttypes.h>

#include "sql/binder/type_name.h"
#include "sql/ddl/statements.h"
#include "storage/engine.h"

enum option {
	OPTION_TYPE,
	OPTION_INCREMENT,
	OPTION_MINIMUM,
	OPTION_MAXIMUM,
	OPTION_START,
	OPTION_RESTART,
	OPTION_CACHE,
	OPTION_CYCLE,
	OPTION_OWNER,
	OPTION_COUNT
};

/* Each is NULL unless it was given. */
struct options {
	const PgQuery__DefElem *of[OPTION_COUNT];
};

static struct error *sort_options(PgQuery__Node *const *list, size_t count, struct options *options)
{
	static const char *const names[OPTION_COUNT] = {"as",	    "increment", "minvalue",
							"maxvalue", "start",	 "restart",
							"cache",    "cycle",	 "owned_by"};

	*options = (struct options){0};
	for (size_t i = 0; i < count; i++) {
		const PgQuery__DefElem *option = list[i]->def_elem;
		size_t which = 0;

		while (which < OPTION_COUNT && strcmp(names[which], option->defname) != 0)
			which++;
		if (which == OPTION_COUNT)
			return error_new("0A000", "the sequence option %s is not supported",
					 option->defname);
		if (options->of[which])
			return error_new("42601", "conflicting or redundant options");
		options->of[which] = option;
	}
	return NULL;
}

static int64_t type_maximum(type_oid type)
{
	return type == TYPE_INT2 ? INT16_MAX : type == TYPE_INT4 ? INT32_MAX : INT64_MAX;
}

/* An option without a value, such as NO MINVALUE, gives `usual`. So does none, if `is_new`. */
static struct error *read_number(struct ddl *ddl, const PgQuery__DefElem *option, bool is_new,
				 int64_t usual, int64_t *value)
{
	if (option && option->arg)
		return option_integer(&ddl->arena, option, INT64_MIN, INT64_MAX, value);
	if (option || is_new)
		*value = usual;
	return NULL;
}

/* Limits that were those of the old type become those of the new. */
static void set_type(Stored__Sequence *sequence, type_oid type)
{
	int64_t old_maximum = type_maximum(sequence->type);

	sequence->type = type;
	if (sequence->maximum == old_maximum)
		sequence->maximum = type_maximum(sequence->type);
	if (sequence->minimum == -old_maximum - 1)
		sequence->minimum = -type_maximum(sequence->type) - 1;
}

static struct error *read_type(const PgQuery__DefElem *option, Stored__Sequence *sequence)
{
	type_oid type;
	int32_t typmod;

	TRY(bind_type_name(option->arg->type_name, &type, &typmod));
	if (type != TYPE_INT2 && type != TYPE_INT4 && type != TYPE_INT8)
		return error_new("22023", "sequence type must be smallint, integer, or bigint");
	set_type(sequence, type);
	return NULL;
}

struct error *widen_identity(struct ddl *ddl, const Stored__Column *column)
{
	struct change *change = NULL;

	if (column->identity == IDENTITY_NONE)
		return NULL;
	TRY(check_identity_type(column));
	TRY(ddl_open_id(ddl, column->sequence, &change));
	if (change && type_maximum(change->definition->sequence->type) < type_maximum(column->type))
		set_type(change->definition->sequence, column->type);
	return NULL;
}

static struct error *check_within(const Stored__Sequence *sequence, const char *what, int64_t value)
{
	if (value >= sequence->minimum && value <= sequence->maximum)
		return NULL;
	return error_new("22023",
			 "%s value (%" PRId64 ") must lie between MINVALUE (%" PRId64
			 ") and MAXVALUE (%" PRId64 ")",
			 what, value, sequence->minimum, sequence->maximum);
}

static struct error *apply_options(struct ddl *ddl, const struct options *options, bool is_new,
				   Stored__Sequence *sequence)
{
	const PgQuery__DefElem *const *given = options->of;
	int64_t cache = (int64_t)sequence->cache;
	bool cycle = sequence->cycle;

	if (given[OPTION_TYPE])
		TRY(read_type(given[OPTION_TYPE], sequence));
	TRY(read_number(ddl, given[OPTION_INCREMENT], is_new, 1, &sequence->increment));
	if (sequence->increment == 0)
		return error_new("22023", "INCREMENT must not be zero");

	int64_t most = type_maximum(sequence->type), least = -most - 1;
	bool rising = sequence->increment > 0;
	TRY(read_number(ddl, given[OPTION_MINIMUM], is_new, rising ? 1 : least,
			&sequence->minimum));
	TRY(read_number(ddl, given[OPTION_MAXIMUM], is_new, rising ? most : -1,
			&sequence->maximum));
	if (sequence->minimum < least || sequence->maximum > most)
		return error_new("22023",
				 "MINVALUE or MAXVALUE is out of range for sequence data type %s",
				 type_name(sequence->type));
	if (sequence->minimum >= sequence->maximum)
		return error_new("22023",
				 "MINVALUE (%" PRId64 ") must be less than MAXVALUE (%" PRId64 ")",
				 sequence->minimum, sequence->maximum);
	TRY(read_number(ddl, given[OPTION_START], is_new,
			rising ? sequence->minimum : sequence->maximum, &sequence->start));
	if (given[OPTION_CACHE])
		TRY(option_integer(&ddl->arena, given[OPTION_CACHE], 1, INT64_MAX, &cache));
	if (given[OPTION_CYCLE])
		TRY(option_boolean(&ddl->arena, given[OPTION_CYCLE], &cycle));
	sequence->cache = (uint64_t)cache;
	sequence->cycle = cycle;
	return check_within(sequence, "START", sequence->start);
}

static struct error *restart(struct ddl *ddl, const struct options *options,
			     const Stored__Sequence *sequence)
{
	int64_t value = 0;

	if (!options->of[OPTION_RESTART])
		return NULL;
	TRY(read_number(ddl, options->of[OPTION_RESTART], false, sequence->start, &value));
	TRY(check_within(sequence, "RESTART", value));
	return counter_restart(ddl->dictionary, ddl->transaction, sequence, value, &ddl->arena);
}

static struct error *make_sequence(struct ddl *ddl, const char *name, type_oid type,
				   const struct options *options, struct change **change)
{
	Stored__Sequence *sequence = NEW_STORED(ddl, Stored__Sequence, STORED__SEQUENCE__INIT);
	object_number id;

	sequence->type = type;
	TRY(apply_options(ddl, options, true, sequence));
	TRY(engine_new_object(ddl->dictionary->engine, &id));
	TRY(counter_create(ddl->dictionary, ddl->transaction, sequence));
	*change = ddl_create(ddl, id, name);
	(*change)->definition->sequence = sequence;
	return restart(ddl, options, sequence);
}

struct error *create_column_sequence(struct ddl *ddl, struct change *table, Stored__Column *column,
				     PgQuery__Node *const *list, size_t count)
{
	struct change *sequence = NULL;
	struct options options;

	TRY(sort_options(list, count, &options));
	if (options.of[OPTION_TYPE] || options.of[OPTION_OWNER])
		return error_new("42601", "conflicting or redundant options");
	TRY(make_sequence(ddl, ddl_choose_name(ddl, table->definition, column->name, "seq"),
			  column->type, &options, &sequence));
	sequence->definition->owner = table->definition->owner;
	column->sequence = sequence->id;
	column->default_text = arena_printf(&ddl->arena, OWN_SEQUENCE_DEFAULT, sequence->id);
	column->not_null = true;
	return NULL;
}

/* OWNED BY table.column makes the sequence go when the column does. */
static struct error *set_owner(struct ddl *ddl, const struct change *sequence,
			       const PgQuery__DefElem *option)
{
	const PgQuery__List *parts = option ? option->arg->list : NULL;
	struct change *table;
	uint32_t position;
	size_t owning_column;

	if (!parts)
		return NULL;
	if (sequence_owner(ddl->session->edition, sequence->id, &owning_column))
		return error_unsupported("changing the owner of a sequence");
	if (parts->n_items == 1)
		return strcmp(node_string(parts->items[0]), "none") == 0
			       ? NULL
			       : error_new("42601", "invalid OWNED BY option");
	TRY(ddl_open(
		ddl,
		&(struct target){name_of_parts(parts->items, parts->n_items - 1), OBJECT_TABLE},
		&table));
	TRY(definition_find_column(table->definition, node_string(parts->items[parts->n_items - 1]),
				   &position));
	if (table->definition->columns[position]->sequence)
		return error_unsupported("a column that owns two sequences");
	table->definition->columns[position]->sequence = sequence->id;
	return NULL;
}

struct error *create_sequence(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__CreateSeqStmt *statement = node->create_seq_stmt;
	struct change *sequence = NULL;
	struct options options;
	bool exists;

	TRY(ddl_check_new_name(ddl, statement->sequence, statement->if_not_exists, &exists));
	if (exists)
		return NULL;
	TRY(sort_options(statement->options, statement->n_options, &options));
	TRY(make_sequence(ddl, statement->sequence->relname, TYPE_INT8, &options, &sequence));
	return set_owner(ddl, sequence, options.of[OPTION_OWNER]);
}

struct error *change_sequence(struct ddl *ddl, struct change *sequence, PgQuery__Node *const *list,
			      size_t count)
{
	struct options options;

	TRY(sort_options(list, count, &options));
	TRY(apply_options(ddl, &options, false, sequence->definition->sequence));
	TRY(restart(ddl, &options, sequence->definition->sequence));
	return set_owner(ddl, sequence, options.of[OPTION_OWNER]);
}

struct error *alter_sequence(struct ddl *ddl, const PgQuery__Node *node)
{
	const PgQuery__AlterSeqStmt *statement = node->alter_seq_stmt;
	const struct target target = {name_of_range(statement->sequence), OBJECT_SEQUENCE,
				      statement->missing_ok};
	struct change *sequence;

	TRY(ddl_open(ddl, &target, &sequence));
	return sequence ? change_sequence(ddl, sequence, statement->options, statement->n_options)
			: NULL;
}
