/* What the tests of types and functions share: a call context, and values written as text. */
#pragma once

#include "common/arena.h"
#include "common/bytes.h"
#include "common/error.h"
#include "sql/types/type.h"
#include "tests/support/support.h"

struct fixture {
	struct call_context context;
	struct arena arena;
};

static inline int fixture_create(void **state)
{
	struct fixture *fixture = NEW(struct fixture);

	fixture->context = (struct call_context){&fixture->arena, .cache = call_cache_create()};
	*state = &fixture->context;
	return 0;
}

static inline int fixture_destroy(void **state)
{
	struct fixture *fixture = CONTAINER_OF(*state, struct fixture, context);

	call_cache_destroy(fixture->context.cache);
	arena_destroy(&fixture->arena);
	free(fixture);
	return 0;
}

/* The test's state is a `struct call_context`. */
#define value_test(body) cmocka_unit_test_setup_teardown(body, fixture_create, fixture_destroy)

static inline struct value parsed(const struct call_context *context, type_oid type,
				  const char *text)
{
	struct value value = value_null();

	if (text)
		assert_ok(value_from_text(context, type, TYPMOD_NONE, text, strlen(text), &value));
	return value;
}

/* A value's text or "NULL"; after an error, which it frees, "!" and the SQLSTATE. */
static inline const char *outcome(const struct call_context *context, struct error *error,
				  type_oid type, const struct value *value)
{
	if (error) {
		const char *text = arena_printf(context->arena, "!%s", error->sqlstate);

		error_free(error);
		return text;
	}
	if (value->is_null)
		return "NULL";
	return value_to_string(context->arena, value_to_text(context, type, *value));
}
