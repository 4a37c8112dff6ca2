/* The first byte picks a type and a wire form. What is accepted must print in both forms. */
#include "common/arena.h"
#include "sql/types/type.h"
#include "tests/fuzz/fuzz.h"

static const struct type *pick_type(size_t choice)
{
	size_t count = 1;

	while (type_at(count))
		count++;
	return type_at(choice % count);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	const struct type *type = size > 0 ? pick_type(data[0] / 2) : NULL;

	if (!type || type->category == 'P')
		return 0;
	struct arena arena = {0};
	struct call_context context = {.arena = &arena, .cache = call_cache_create()};
	struct bytes out = {0};
	struct value value, again;
	struct error *error = data[0] % 2
				      ? value_from_binary(&context, type->oid, TYPMOD_NONE,
							  data + 1, size - 1, &value)
				      : value_from_text(&context, type->oid, TYPMOD_NONE,
							(const char *)data + 1, size - 1, &value);

	if (succeeded(error)) {
		value_write_text(&context, type->oid, value, &out);
		out.size = 0;
		value_write_binary(&context, type->oid, value, &out);
		ASSERT(succeeded(value_from_binary(&context, type->oid, TYPMOD_NONE,
						   (const uint8_t *)bytes_text(&out), out.size,
						   &again)));
		ASSERT(value_compare(type->oid, value, again) == 0);
	}
	bytes_destroy(&out);
	call_cache_destroy(context.cache);
	arena_destroy(&arena);
	return 0;
}
