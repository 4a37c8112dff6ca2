#include "sql/syntax.h"

#include <errno.h>
#include <inttypes.h>

#include "sql/setting_table.h"

struct qualified_name name_of_parts(PgQuery__Node *const *parts, size_t count)
{
	return (struct qualified_name){count > 1 ? node_string(parts[count - 2]) : "",
				       node_string(parts[count - 1])};
}

static const char *literal_text(struct arena *arena, const PgQuery__AConst *constant)
{
	switch (constant->val_case) {
	case PG_QUERY__A__CONST__VAL_IVAL:
		return arena_printf(arena, "%d", constant->ival->ival);
	case PG_QUERY__A__CONST__VAL_FVAL:
		return constant->fval->fval;
	case PG_QUERY__A__CONST__VAL_BOOLVAL:
		return constant->boolval->boolval ? "true" : "false";
	case PG_QUERY__A__CONST__VAL_SVAL:
		return constant->sval->sval;
	default:
		return NULL;
	}
}

const char *constant_text(struct arena *arena, const PgQuery__Node *node)
{
	switch (node ? node->node_case : PG_QUERY__NODE__NODE__NOT_SET) {
	case PG_QUERY__NODE__NODE_A_CONST:
		return literal_text(arena, node->a_const);
	case PG_QUERY__NODE__NODE_INTEGER:
		return arena_printf(arena, "%d", node->integer->ival);
	case PG_QUERY__NODE__NODE_FLOAT:
		return node->float_->fval;
	case PG_QUERY__NODE__NODE_BOOLEAN:
		return node->boolean->boolval ? "true" : "false";
	case PG_QUERY__NODE__NODE_STRING:
		return node->string->sval;
	case PG_QUERY__NODE__NODE_TYPE_NAME: /* how the grammar reads a bare word in WITH (...) */
		return node->type_name->n_names == 1 ? node_string(node->type_name->names[0])
						     : NULL;
	default:
		return NULL;
	}
}

struct error *option_boolean(struct arena *arena, const PgQuery__DefElem *option, bool *value)
{
	const char *text = option->arg ? constant_text(arena, option->arg) : "true";

	if (!text || !parse_boolean_word(text, value))
		return error_new("22023", "option \"%s\" requires a Boolean value",
				 option->defname);
	return NULL;
}

struct error *option_integer(struct arena *arena, const PgQuery__DefElem *option, int64_t least,
			     int64_t most, int64_t *value)
{
	const char *text = constant_text(arena, option->arg);
	char *end = NULL;

	errno = 0;
	*value = text ? strtoll(text, &end, 10) : 0;
	if (!text || end == text || *end)
		return error_new("22023", "option \"%s\" requires an integer", option->defname);
	if (errno == ERANGE || *value < least || *value > most)
		return error_detail(error_new("22023", "value %s out of bounds for option \"%s\"",
					      text, option->defname),
				    "Valid values are between %" PRId64 " and %" PRId64 ".", least,
				    most);
	return NULL;
}

struct visit {
	const ProtobufCMessageDescriptor *type;
	void (*function)(void *message, void *context);
	void *context;
};

static void visit_message(const struct visit *visit, ProtobufCMessage *message);

static void visit_field(const struct visit *visit, const char *message,
			const ProtobufCFieldDescriptor *field)
{
	const void *member = message + field->offset;
	const void *quantifier = message + field->quantifier_offset;

	if (field->label == PROTOBUF_C_LABEL_REPEATED) {
		ProtobufCMessage **items = *(ProtobufCMessage * *const *)member;

		for (size_t i = 0; i < *(const size_t *)quantifier; i++)
			visit_message(visit, items[i]);
	} else if (!(field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) ||
		   *(const uint32_t *)quantifier == field->id) {
		visit_message(visit, *(ProtobufCMessage *const *)member);
	}
}

static void visit_message(const struct visit *visit, ProtobufCMessage *message)
{
	if (!message)
		return;
	const ProtobufCMessageDescriptor *type = message->descriptor;
	if (!visit->type || type == visit->type)
		visit->function(message, visit->context);
	if (type == &pg_query__node__descriptor) {
		/* Its hundreds of fields are one union of pointers, so any of them will do. */
		const PgQuery__Node *node = (const PgQuery__Node *)message;

		if (node->node_case != PG_QUERY__NODE__NODE__NOT_SET)
			visit_message(visit, (ProtobufCMessage *)node->list);
		return;
	}
	for (unsigned i = 0; i < type->n_fields; i++) {
		if (type->fields[i].type == PROTOBUF_C_TYPE_MESSAGE)
			visit_field(visit, (const char *)message, &type->fields[i]);
	}
}

void tree_visit(const void *tree, const ProtobufCMessageDescriptor *type,
		void (*visit)(void *message, void *context), void *context)
{
	visit_message(&(struct visit){type, visit, context}, (ProtobufCMessage *)tree);
}

static void note_visit(void *message, void *was_visited)
{
	*(bool *)was_visited = true;
}

bool tree_contains(const void *tree, const ProtobufCMessageDescriptor *type)
{
	bool was_visited = false;

	tree_visit(tree, type, note_visit, &was_visited);
	return was_visited;
}

static PgQuery__Node *new_node(struct arena *arena, PgQuery__Node__NodeCase kind)
{
	PgQuery__Node *node = ARENA_NEW(arena, PgQuery__Node);

	pg_query__node__init(node);
	node->node_case = kind;
	return node;
}

PgQuery__Node *column_reference(struct arena *arena, const char *name)
{
	PgQuery__Node *field = new_node(arena, PG_QUERY__NODE__NODE_STRING);
	PgQuery__Node *reference = new_node(arena, PG_QUERY__NODE__NODE_COLUMN_REF);

	field->string = ARENA_NEW(arena, PgQuery__String);
	pg_query__string__init(field->string);
	field->string->sval = arena_strdup(arena, name);
	reference->column_ref = ARENA_NEW(arena, PgQuery__ColumnRef);
	pg_query__column_ref__init(reference->column_ref);
	reference->column_ref->n_fields = 1;
	reference->column_ref->fields = arena_memdup(arena, &field, sizeof(field));
	reference->column_ref->location = -1;
	return reference;
}
