#include "sql/cache/compiled.h"

#include "common/memory.h"

struct compiled *compiled_create(void)
{
	struct compiled *compiled = MEMORY_NEW(MEMORY_LIBRARY_CACHE, struct compiled);

	compiled->references = 1;
	compiled->arena.use = MEMORY_LIBRARY_CACHE;
	return compiled;
}

struct compiled *compiled_retain(struct compiled *compiled)
{
	atomic_fetch_add_explicit(&compiled->references, 1, memory_order_relaxed);
	return compiled;
}

void compiled_release(struct compiled *compiled)
{
	if (!compiled || atomic_fetch_sub(&compiled->references, 1) > 1)
		return;
	resolver_clear(&compiled->resolver);
	arena_destroy(&compiled->arena);
	memory_free(compiled);
}

void format_sql_id(uint64_t hash, char text[SQL_ID_SIZE])
{
	static const char digits[] = "0123456789abcdfghjkmnpqrstuvwxyz";
	size_t length = hash ? SQL_ID_SIZE - 1 : 0;

	text[length] = '\0';
	for (; length > 0; hash /= 32)
		text[--length] = digits[hash % 32];
}
