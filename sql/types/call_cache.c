#include "sql/types/call_cache.h"

struct call_cache *call_cache_create(void)
{
	return NEW(struct call_cache);
}

void call_cache_destroy(struct call_cache *cache)
{
	if (!cache)
		return;
	if (cache->regexes)
		cache->destroy_regexes(cache->regexes);
	arena_destroy(&cache->arena);
	free(cache);
}
