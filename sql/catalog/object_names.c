/* Between names and ids: regclass, regnamespace and regproc. */
#include "sql/catalog/catalog.h"
#include "sql/catalog/fixed.h"
#include "sql/parser/lexer.h"
#include "sql/types/text.h"

static const struct schema schemas[] = {
	{CATALOG_SCHEMA_ID, SYSTEM_SCHEMA},
	{USER_SCHEMA_ID, USER_SCHEMA},
	{INFORMATION_SCHEMA_ID, INFORMATION_SCHEMA},

};

const struct schema *schema_at(size_t index)
{
	return index < ARRAY_SIZE(schemas) ? &schemas[index] : NULL;
}

uint32_t schema_id(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(schemas); i++) {
		if (strcmp(schemas[i].name, name) == 0)
			return schemas[i].id;
	}
	return 0;
}

uint32_t user_id(const struct edition *edition, const char *name)
{
	const struct object *role = edition_find_role(edition, name);

	if (strcmp(name, FIRST_USER) == 0)
		return FIRST_USER_ID;
	return role ? FIRST_ROLE_ID + role->relation.id : 0;
}

/* Folds or unquotes one name, and cuts it as the parser would. False if the token is no name. */
static bool read_name(struct slice text, struct token token, char name[NAME_MAX_SIZE + 1])
{
	bool is_quoted = token.kind == TOKEN_QUOTED_NAME;
	size_t size = 0, at = token.start + is_quoted;

	if (!is_quoted && token.kind != TOKEN_WORD)
		return false;
	for (; at < token.end - is_quoted && size < NAME_MAX_SIZE; at++) {
		uint8_t byte = text.data[at];

		at += is_quoted && byte == '"';
		name[size++] = (char)(is_quoted ? byte : to_lower(byte));
	}
	for (; size > 0 && at < token.end && utf8_continues(text.data[at]); at--)
		size--;
	name[size] = '\0';
	return true;
}

struct error *find_relation_by_text(const struct edition *edition, struct slice text,
				    const struct entry **entry)
{
	char schema[NAME_MAX_SIZE + 1] = "", name[NAME_MAX_SIZE + 1];
	struct token token = token_next(text, 0);
	bool is_valid = read_name(text, token, name);

	token = token_next(text, token.end);
	if (is_valid && token_is_symbol(text, token, '.')) {
		text_copy(schema, sizeof(schema), name);
		token = token_next(text, token.end);
		is_valid = read_name(text, token, name);
		token = token_next(text, token.end);
	}
	if (!is_valid || token.kind != TOKEN_END)
		return error_new("42602", "invalid name syntax");
	*entry = edition_find(edition, schema, name);
	return *entry ? NULL : error_no_relation(schema, name);
}

static struct error *find_object(void *context, uint32_t type, const char *name, uint32_t *id)
{
	struct sql_session *session = context;
	const struct entry *entry = NULL;

	if (type == TYPE_REGNAMESPACE) {
		*id = schema_id(name);
		return *id ? NULL : error_new("3F000", "schema \"%s\" does not exist", name);
	}
	if (type != TYPE_REGCLASS)
		return routine_find(session, name, id);
	TRY(find_relation_by_text(session->edition, slice_of_text(name), &entry));
	*id = entry->id;
	return NULL;
}

static const char *name_object(void *context, uint32_t type, uint32_t id, struct arena *arena)
{
	struct sql_session *session = context;

	if (type == TYPE_REGPROC)
		return routine_name(session, id, arena);
	for (size_t i = 0; type == TYPE_REGNAMESPACE && i < ARRAY_SIZE(schemas); i++) {
		if (schemas[i].id == id)
			return schemas[i].name;
	}
	const struct entry *entry =
		type == TYPE_REGCLASS ? edition_find_id(session->edition, id) : NULL;
	if (!entry)
		return NULL;
	if (edition_find(session->edition, NULL, entry->name) == entry)
		return quoted_name(arena, entry->name);
	return arena_printf(arena, "%s.%s", entry->object->relation.schema,
			    quoted_name(arena, entry->name));
}

const struct object_names catalog_object_names = {find_object, name_object};
