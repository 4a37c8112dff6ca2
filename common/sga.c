/* A large allocation has a segment to itself. Small ones are cut from a shared granule. */
#include "common/sga.h"

#include "common/scheduler.h"

#define PAGE (4 * KIB)
#define GRANULE MIB

struct segment {
	struct list link;
	uint8_t *memory;
	size_t size;
	size_t used;
	int id;
};

struct allocation {
	struct list link;
	enum sga_pool pool;
	const char *name;
	size_t size;
};

struct sga {
	struct latch latch;
	struct list segments;
	struct list allocations; /* one for each pool and name */
};

static const struct {
	const char *name;
	const char *area; /* in v$sga */
} pools[SGA_POOL_COUNT] = {
	[SGA_FIXED] = {"fixed", "Fixed Size"},
	[SGA_SHARED_POOL] = {"shared pool", "Shared Pool"},
	[SGA_LARGE_POOL] = {"large pool", "Large Pool"},
	[SGA_BUFFER_CACHE] = {"buffer cache", "Database Buffers"},
	[SGA_LOG_BUFFER] = {"log buffer", "Redo Buffers"},
};

struct sga *sga_create(void)
{
	struct sga *sga = NEW(struct sga);

	latch_init(&sga->latch, LATCH_SGA);
	list_init(&sga->segments);
	list_init(&sga->allocations);
	return sga;
}

void sga_destroy(struct sga *sga, struct env *env)
{
	LIST_FOR_EACH_SAFE(segment, &sga->segments, struct segment, link) {
		env->operations->unmap_shared(env, segment->memory, segment->size);
		free(segment);
	}
	LIST_FOR_EACH_SAFE(allocation, &sga->allocations, struct allocation, link)
		free(allocation);
	free(sga);
}

static void *cut(struct segment *segment, size_t size)
{
	size_t alignment = size >= PAGE ? PAGE : CACHE_LINE;
	size_t start = ROUND_UP(segment->used, alignment);

	if (size > segment->size - start)
		return NULL;
	segment->used = start + size;
	return segment->memory + start;
}

static struct error *find_room(struct sga *sga, size_t size, void **memory)
{
	struct env *env = current_env();
	struct segment fresh = {.size = MAX(ROUND_UP(size, PAGE), GRANULE)};
	void *mapped;

	LIST_FOR_EACH(segment, &sga->segments, struct segment, link) {
		*memory = cut(segment, size);
		if (*memory)
			return NULL;
	}
	TRY(env->operations->map_shared(env, fresh.size, &mapped, &fresh.id));
	fresh.memory = mapped;
	*memory = cut(&fresh, size);
	struct segment *added = xmemdup(&fresh, sizeof(fresh));
	list_push_back(&sga->segments, &added->link);
	return NULL;
}

static struct allocation *account_for(struct sga *sga, enum sga_pool pool, const char *name)
{
	LIST_FOR_EACH(allocation, &sga->allocations, struct allocation, link) {
		if (allocation->pool == pool && strcmp(allocation->name, name) == 0)
			return allocation;
	}
	struct allocation *added = NEW(struct allocation);
	added->pool = pool;
	added->name = name;
	list_push_back(&sga->allocations, &added->link);
	return added;
}

struct error *sga_allocate(enum sga_pool pool, const char *name, size_t size, void **memory)
{
	struct sga *sga = current_runtime()->sga;

	if (size > SIZE_MAX / 2)
		return error_new("53200", "%zu bytes for %s do not fit in memory", size, name);
	latch_acquire(&sga->latch);
	struct error *error = find_room(sga, size, memory);
	if (!error)
		account_for(sga, pool, name)->size += size;
	latch_release(&sga->latch);
	return error ? error_prefix(error, "no room in the SGA for %s", name) : NULL;
}

static void scan_sga(void *context, struct view_sink *sink)
{
	struct sga *sga = context;
	size_t totals[SGA_POOL_COUNT] = {0};

	latch_acquire(&sga->latch);
	LIST_FOR_EACH(allocation, &sga->allocations, struct allocation, link)
		totals[allocation->pool] += allocation->size;
	latch_release(&sga->latch);
	for (size_t pool = 0; pool < SGA_POOL_COUNT; pool++)
		VIEW_EMIT(sink, view_text(pools[pool].area), view_integer(totals[pool]));
}

static void scan_sgastat(void *context, struct view_sink *sink)
{
	struct sga *sga = context;

	latch_acquire(&sga->latch);
	LIST_FOR_EACH(allocation, &sga->allocations, struct allocation, link)
		VIEW_EMIT(sink, view_text(pools[allocation->pool].name),
			  view_text(allocation->name), view_integer(allocation->size));
	latch_release(&sga->latch);
}

static void scan_segments(void *context, struct view_sink *sink)
{
	struct sga *sga = context;

	latch_acquire(&sga->latch);
	LIST_FOR_EACH(segment, &sga->segments, struct segment, link)
		VIEW_EMIT(sink, view_integer(segment->id), view_integer(segment->size),
			  view_integer(segment->used));
	latch_release(&sga->latch);
}

void sga_add_views(struct runtime *runtime)
{
	static const struct view_column sga[] = {{"name", VIEW_TEXT}, {"value", VIEW_INTEGER}};
	static const struct view_column sgastat[] = {
		{"pool", VIEW_TEXT}, {"name", VIEW_TEXT}, {"bytes", VIEW_INTEGER}};
	static const struct view_column segments[] = {
		{"shmid", VIEW_INTEGER}, {"bytes", VIEW_INTEGER}, {"used_bytes", VIEW_INTEGER}};
	const struct view views[] = {
		{"v$sga", VIEW_COLUMNS(sga), scan_sga, runtime->sga},
		{"v$sgastat", VIEW_COLUMNS(sgastat), scan_sgastat, runtime->sga},
		{"v$sga_segment", VIEW_COLUMNS(segments), scan_segments, runtime->sga},
	};

	for (size_t i = 0; i < ARRAY_SIZE(views); i++)
		runtime_add_view(runtime, &views[i]);
}
