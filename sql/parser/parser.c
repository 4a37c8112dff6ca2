#include "sql/parser/parser.h"

#include <pg_query.h>

#include "common/protobuf.h"
#include "sql/parser/lexer.h"
#include "sql/parser/limits.h"
#include "sql/types/text.h"

/*
 * The grammar takes no '#' in a name, but it takes any byte above 127. This one is never part of
 * UTF-8, so it stands in for the '#' of file# while the text is parsed, and no offset moves.
 */
#define HASH_DISGUISE '\xff'

static bool disguise_hashes(struct slice text, char *copy)
{
	struct token token = {0};
	bool found = false;

	if (!strchr(copy, '#'))
		return false;
	while ((token = token_next(text, token.end)).kind != TOKEN_END) {
		if (token.kind == TOKEN_WORD && copy[token.end - 1] == '#') {
			copy[token.end - 1] = HASH_DISGUISE;
			found = true;
		}
	}
	return found;
}

static void reveal_in_text(char *text)
{
	while ((text = strchr(text, HASH_DISGUISE)))
		*text = '#';
}

static void reveal_in_message(ProtobufCMessage *message)
{
	const ProtobufCMessageDescriptor *descriptor = message->descriptor;

	for (unsigned i = 0; i < descriptor->n_fields; i++) {
		const ProtobufCFieldDescriptor *field = &descriptor->fields[i];
		const void *quantifier = (char *)message + field->quantifier_offset;
		void **members = (void *)((char *)message + field->offset);
		size_t count = 1;

		if (field->type != PROTOBUF_C_TYPE_STRING && field->type != PROTOBUF_C_TYPE_MESSAGE)
			continue;
		if ((field->flags & PROTOBUF_C_FIELD_FLAG_ONEOF) &&
		    *(const uint32_t *)quantifier != field->id)
			continue;
		if (field->label == PROTOBUF_C_LABEL_REPEATED) {
			count = *(const size_t *)quantifier;
			members = *members;
		}
		for (size_t j = 0; j < count && members[j]; j++) {
			if (field->type == PROTOBUF_C_TYPE_STRING)
				reveal_in_text(members[j]);
			else
				reveal_in_message(members[j]);
		}
	}
}

/* libpg_query does not pass on the SQLSTATE. Nearly all of the grammar's errors are of syntax. */
static struct error *grammar_error(const PgQueryError *failure)
{
	const char *sqlstate = "42601";

	if (strstr(failure->message, "memory exhausted"))
		return nesting_too_deep();
	if (!strstr(failure->message, " at or near ") &&
	    (strstr(failure->message, "not implemented") ||
	     strstr(failure->message, "not yet implemented")))
		sqlstate = "0A000";
	else if (strncmp(failure->message, "frame ", strlen("frame ")) == 0)
		sqlstate = "42P20";
	reveal_in_text(failure->message);
	return error_position(error_new(sqlstate, "%s", failure->message), failure->cursorpos);
}

static struct error *parse_tree(struct arena *arena, struct slice text, PgQuery__ParseResult **tree)
{
	ProtobufCAllocator allocator = arena_allocator(arena);
	char *copy = xstrndup((const char *)text.data, text.size);
	bool has_hashes = disguise_hashes(text, copy);
	PgQueryProtobufParseResult result = pg_query_parse_protobuf(copy);
	struct error *error = result.error ? grammar_error(result.error) : NULL;

	if (!error) {
		*tree = pg_query__parse_result__unpack(&allocator, result.parse_tree.len,
						       (const uint8_t *)result.parse_tree.data);
		ASSERT(*tree);
		if (has_hashes)
			reveal_in_message(&(*tree)->base);
	}
	pg_query_free_protobuf_parse_result(result);
	free(copy);
	return error;
}

struct error *parse_sql(struct arena *arena, struct slice text, struct parsed_text *parsed)
{
	PgQuery__ParseResult *tree = NULL;

	*parsed = (struct parsed_text){0};
	if (text.size == 0)
		return NULL;
	TRY(check_text_limits(text));
	TRY(text_validate(text.data, text.size));
	TRY(parse_tree(arena, text, &tree));
	parsed->count = tree->n_stmts;
	parsed->statements = ARENA_ARRAY(arena, struct parsed_statement, tree->n_stmts);
	for (size_t i = 0; i < tree->n_stmts; i++) {
		const PgQuery__RawStmt *raw = tree->stmts[i];
		size_t offset = (size_t)raw->stmt_location;

		parsed->statements[i] = (struct parsed_statement){
			.node = raw->stmt,
			.offset = offset,
			.size = raw->stmt_len ? (size_t)raw->stmt_len : text.size - offset,
		};
	}
	return NULL;
}

struct error *parse_expression(struct arena *arena, const char *text,
			       const PgQuery__Node **expression)
{
	const char *select = arena_printf(arena, "SELECT (%s\n)", text);
	struct parsed_text parsed;
	struct error *error = parse_sql(arena, slice_of_text(select), &parsed);

	if (error)
		return error_position(error, 0);

	const PgQuery__Node *statement = parsed.statements[0].node;

	if (parsed.count != 1 || !NODE_IS(statement, SELECT_STMT) ||
	    statement->select_stmt->n_target_list != 1)
		return error_new("42601", "\"%s\" is not one expression", text);
	*expression = statement->select_stmt->target_list[0]->res_target->val;
	return NULL;
}

struct error *deparse_statement(struct arena *arena, const PgQuery__Node *statement,
				const char **text)
{
	PgQuery__RawStmt raw = PG_QUERY__RAW_STMT__INIT;
	PgQuery__RawStmt *statements[] = {&raw};
	PgQuery__ParseResult tree = PG_QUERY__PARSE_RESULT__INIT;
	struct error *error = NULL;

	raw.stmt = (PgQuery__Node *)statement;
	tree.version = PG_VERSION_NUM;
	tree.n_stmts = 1;
	tree.stmts = statements;

	PgQueryProtobuf packed = {.len = pg_query__parse_result__get_packed_size(&tree)};

	packed.data = xmalloc(packed.len);
	pg_query__parse_result__pack(&tree, (uint8_t *)packed.data);

	PgQueryDeparseResult result = pg_query_deparse_protobuf(packed);

	if (result.error)
		error = error_new("0A000", "cannot store this SQL: %s", result.error->message);
	else
		*text = arena_strdup(arena, result.query);
	pg_query_free_deparse_result(result);
	free(packed.data);
	return error;
}

struct error *deparse_expression(struct arena *arena, const PgQuery__Node *expression,
				 const char **text)
{
	PgQuery__ResTarget target = PG_QUERY__RES_TARGET__INIT;
	PgQuery__SelectStmt select = PG_QUERY__SELECT_STMT__INIT;
	PgQuery__Node target_node = PG_QUERY__NODE__INIT;
	PgQuery__Node select_node = PG_QUERY__NODE__INIT;
	PgQuery__Node *targets[] = {&target_node};

	target.val = (PgQuery__Node *)expression;
	target_node.node_case = PG_QUERY__NODE__NODE_RES_TARGET;
	target_node.res_target = &target;
	select.op = PG_QUERY__SET_OPERATION__SETOP_NONE;
	select.limit_option = PG_QUERY__LIMIT_OPTION__LIMIT_OPTION_DEFAULT;
	select.n_target_list = 1;
	select.target_list = targets;
	select_node.node_case = PG_QUERY__NODE__NODE_SELECT_STMT;
	select_node.select_stmt = &select;
	TRY(deparse_statement(arena, &select_node, text));
	*text += strlen("SELECT ");
	return NULL;
}

struct error *error_at_location(struct error *error, struct slice text, int location)
{
	if (!error || error->position || location < 0 || (size_t)location >= text.size)
		return error;
	return error_position(error, (int)text_length(value_bytes(text.data, location)) + 1);
}
