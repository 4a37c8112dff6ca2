#include "sql/cache/library_cache.h"

#include "common/latch.h"
#include "common/memory.h"
#include "common/statistics.h"
#include "common/view.h"

/* Plans under one key are tried in turn, so their number is bounded. */
#define MAX_PLANS_PER_KEY 16

/* No statement may take more than this part of the cache. */
#define LARGEST_SHARE 16

/* The pool's other users can squeeze the cache to this part, which keeps the hottest plans. */
#define LEAST_SHARE 8

/* How many pinned statements one search for a victim passes over. */
#define LONGEST_SEARCH 64

struct library_cache {
	struct latch latch;
	struct hash_table statements;
	struct list queue; /* the least recently used first */
	size_t size;
	size_t capacity;
};

static bool keys_equal(const struct statement_key *a, const struct statement_key *b)
{
	return a->is_shape == b->is_shape && a->allows_parameters == b->allows_parameters &&
	       slice_equal(a->text, b->text) &&
	       slice_equal(slice_of(a->types, a->type_count * sizeof(type_oid)),
			   slice_of(b->types, b->type_count * sizeof(type_oid)));
}

static struct compiled *find(struct library_cache *cache, const struct statement_key *key,
			     const struct shape *shape)
{
	HASH_FOR_EACH_MATCH(compiled, &cache->statements, key->hash, struct compiled, link) {
		if (keys_equal(&compiled->key, key) &&
		    (!shape || plan_fits_literals(compiled->plan, shape)))
			return compiled;
	}
	return NULL;
}

static void make_newest(struct library_cache *cache, struct compiled *compiled)
{
	if (cache->queue.previous == &compiled->queue)
		return;
	list_remove(&compiled->queue);
	list_push_back(&cache->queue, &compiled->queue);
}

struct compiled *library_cache_find(struct library_cache *cache, const struct statement_key *key,
				    const struct shape *shape)
{
	latch_acquire(&cache->latch);
	struct compiled *compiled = find(cache, key, shape);
	if (compiled) {
		make_newest(cache, compiled);
		compiled_retain(compiled);
	}
	latch_release(&cache->latch);
	return compiled;
}

/* Moves it to `evicted`, to be freed once the latch is released. */
static void evict(struct library_cache *cache, struct compiled *compiled, struct list *evicted)
{
	hash_table_remove(&cache->statements, &compiled->link);
	list_remove(&compiled->queue);
	list_push_back(evicted, &compiled->queue);
	cache->size -= compiled->size;
}

static void release_all(struct list *statements)
{
	LIST_FOR_EACH_SAFE(compiled, statements, struct compiled, queue)
		compiled_release(compiled);
}

static void limit_plans_of_key(struct library_cache *cache, uint64_t hash, struct list *evicted)
{
	struct compiled *least_run = NULL;
	size_t count = 0;

	HASH_FOR_EACH_MATCH(compiled, &cache->statements, hash, struct compiled, link) {
		count++;
		if (!compiled->is_kept &&
		    (!least_run || compiled->executions <= least_run->executions))
			least_run = compiled;
	}
	if (count >= MAX_PLANS_PER_KEY && least_run)
		evict(cache, least_run, evicted);
}

/* The cache has one reference itself. */
static uint32_t pins_of(const struct compiled *compiled)
{
	return compiled->references - 1;
}

static bool evict_oldest(struct library_cache *cache, struct list *evicted)
{
	for (size_t i = 0; i < MIN(cache->statements.count, LONGEST_SEARCH); i++) {
		struct compiled *oldest = LIST_FRONT(&cache->queue, struct compiled, queue);

		if (pins_of(oldest) == 0 && !oldest->is_kept) {
			evict(cache, oldest, evicted);
			stat_add(STAT_STATEMENTS_AGED_OUT, 1);
			return true;
		}
		make_newest(cache, oldest);
	}
	return false;
}

static bool make_room(struct library_cache *cache, size_t size, struct list *evicted)
{
	while (cache->size + size > cache->capacity) {
		if (!evict_oldest(cache, evicted))
			return false;
	}
	return true;
}

/* For the shared pool, when it is full. */
static bool age_out(void *context)
{
	struct library_cache *cache = context;
	struct list evicted;

	list_init(&evicted);
	latch_acquire(&cache->latch);
	bool found = cache->size > cache->capacity / LEAST_SHARE && evict_oldest(cache, &evicted);
	latch_release(&cache->latch);
	release_all(&evicted);
	return found;
}

static void inherit_counters(struct compiled *heir, const struct compiled *obsolete)
{
	heir->executions = obsolete->executions;
	heir->parse_calls = obsolete->parse_calls;
	heir->elapsed = obsolete->elapsed;
	heir->is_kept = obsolete->is_kept;
	heir->invalidations = obsolete->invalidations + 1;
}

static void copy_key(struct compiled *compiled, const struct statement_key *key)
{
	struct arena *arena = &compiled->arena;

	compiled->key = *key;
	compiled->key.text.data =
		(const uint8_t *)arena_strndup(arena, (const char *)key->text.data, key->text.size);
	compiled->key.types = key->type_count ? arena_memdup(arena, key->types,
							     key->type_count * sizeof(type_oid))
					      : NULL;
	compiled->size = sizeof(*compiled) + arena->size;
}

static void insert(struct library_cache *cache, struct compiled *compiled)
{
	hash_table_insert(&cache->statements, &compiled->link, compiled->key.hash);
	list_push_back(&cache->queue, &compiled_retain(compiled)->queue);
	cache->size += compiled->size;
}

struct compiled *library_cache_share(struct library_cache *cache, const struct statement_key *key,
				     const struct shape *shape, struct compiled *compiled)
{
	struct list evicted;

	if (compiled->arena.size + key->text.size > cache->capacity / LARGEST_SHARE)
		return compiled;
	copy_key(compiled, key);
	list_init(&evicted);

	latch_acquire(&cache->latch);
	struct compiled *known = find(cache, key, shape);
	if (known && resolver_is_current(&known->resolver)) {
		list_push_back(&evicted, &compiled->queue);
		compiled = compiled_retain(known);
	} else {
		if (known) {
			inherit_counters(compiled, known);
			evict(cache, known, &evicted);
		}
		limit_plans_of_key(cache, key->hash, &evicted);
		if (make_room(cache, compiled->size, &evicted))
			insert(cache, compiled);
	}
	latch_release(&cache->latch);

	release_all(&evicted);
	return compiled;
}

void library_cache_flush(struct library_cache *cache)
{
	struct list evicted;

	list_init(&evicted);
	latch_acquire(&cache->latch);
	LIST_FOR_EACH_SAFE(compiled, &cache->queue, struct compiled, queue) {
		if (!compiled->is_kept)
			evict(cache, compiled, &evicted);
	}
	latch_release(&cache->latch);
	release_all(&evicted);
}

bool library_cache_keep(struct library_cache *cache, const char *sql_id, bool is_kept)
{
	char id[SQL_ID_SIZE];
	bool found = false;

	latch_acquire(&cache->latch);
	LIST_FOR_EACH(compiled, &cache->queue, struct compiled, queue) {
		format_sql_id(compiled->key.hash, id);
		if (strcmp(id, sql_id) != 0)
			continue;
		compiled->is_kept = is_kept;
		found = true;
	}
	latch_release(&cache->latch);
	return found;
}

static const struct view_column sql_columns[] = {
	{"sql_id", VIEW_TEXT},		 {"sql_text", VIEW_TEXT},
	{"executions", VIEW_INTEGER},	 {"parse_calls", VIEW_INTEGER},
	{"invalidations", VIEW_INTEGER}, {"elapsed_time", VIEW_INTEGER},
	{"sharable_mem", VIEW_INTEGER},	 {"pins", VIEW_INTEGER},
	{"kept", VIEW_BOOLEAN},
};

static void scan_statements(void *context, struct view_sink *sink)
{
	struct library_cache *cache = context;
	char id[SQL_ID_SIZE];

	latch_acquire(&cache->latch);
	LIST_FOR_EACH(compiled, &cache->queue, struct compiled, queue) {
		format_sql_id(compiled->key.hash, id);
		VIEW_EMIT(sink, view_text(id), view_text((const char *)compiled->key.text.data),
			  view_integer((int64_t)compiled->executions),
			  view_integer((int64_t)compiled->parse_calls),
			  view_integer((int64_t)compiled->invalidations),
			  view_integer(compiled->elapsed / 1000),
			  view_integer((int64_t)compiled->size), view_integer(pins_of(compiled)),
			  view_boolean(compiled->is_kept));
	}
	latch_release(&cache->latch);
}

struct library_cache *library_cache_create(size_t capacity)
{
	struct library_cache *cache = NEW(struct library_cache);

	latch_init(&cache->latch, LATCH_LIBRARY_CACHE);
	list_init(&cache->queue);
	cache->capacity = capacity;
	memory_set_aging(age_out, cache);
	view_register(&(struct view){.name = "v$sql",
				     VIEW_COLUMNS(sql_columns),
				     .scan = scan_statements,
				     .context = cache});
	return cache;
}

void library_cache_destroy(struct library_cache *cache)
{
	memory_set_aging(NULL, NULL);
	release_all(&cache->queue);
	hash_table_destroy(&cache->statements);
	free(cache);
}
