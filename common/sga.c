/* Allocations are cut from ranges of addresses, each of one or more segments. */
#include "common/sga.h"

#include <errno.h>

#include "common/scheduler.h"

#define GRANULE MIB

struct range {
	struct list link;
	uint8_t *memory;
	size_t size;
	size_t used;
	struct bytes segments; /* of struct shared_segment */
};

struct allocation {
	struct list link;
	enum sga_pool pool;
	const char *name;
	size_t size;
};

struct sga {
	struct latch latch;
	struct list ranges;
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
	list_init(&sga->ranges);
	list_init(&sga->allocations);
	return sga;
}

void sga_destroy(struct sga *sga, struct env *env)
{
	LIST_FOR_EACH_SAFE(range, &sga->ranges, struct range, link) {
		env->operations->unmap_shared(env, range->memory, range->size);
		bytes_destroy(&range->segments);
		free(range);
	}
	LIST_FOR_EACH_SAFE(allocation, &sga->allocations, struct allocation, link)
		free(allocation);
	free(sga);
}

static struct error *add_range(struct sga *sga, size_t size)
{
	struct env *env = current_env();
	struct range fresh = {.size = ROUND_UP(size, SGA_PAGE)};
	void *mapped;
	struct error *error =
		env->operations->map_shared(env, fresh.size, &mapped, &fresh.segments);

	if (error) {
		bytes_destroy(&fresh.segments);
		return error;
	}
	fresh.memory = mapped;
	struct range *added = xmemdup(&fresh, sizeof(fresh));
	list_push_back(&sga->ranges, &added->link);
	return NULL;
}

static struct error *add_ranges(struct sga *sga, const size_t *areas, size_t count)
{
	size_t total = 0;

	for (size_t i = 0; i < count; i++)
		total += ROUND_UP(areas[i], SGA_PAGE);
	if (current_parameters()->_sga_contiguous) {
		struct error *error = add_range(sga, total);

		/* Only the want of so long a range is cured by shorter ones. */
		if (!error || error->number != ENOMEM)
			return error;
		error_free(error);
	}
	for (size_t i = 0; i < count; i++)
		TRY(add_range(sga, areas[i]));
	return NULL;
}

struct error *sga_reserve(const size_t *areas, size_t count)
{
	struct sga *sga = current_runtime()->sga;

	latch_acquire(&sga->latch);
	struct error *error = add_ranges(sga, areas, count);
	latch_release(&sga->latch);
	return error ? error_prefix(error, "cannot make the SGA") : NULL;
}

static size_t start_in(const struct range *range, size_t size)
{
	size_t alignment = size >= SGA_PAGE ? SGA_PAGE : CACHE_LINE;

	return ROUND_UP(range->used, alignment);
}

/* The tightest fit, so that each area finds the range that was reserved for it. */
static void *cut(struct sga *sga, size_t size)
{
	struct range *best = NULL;

	LIST_FOR_EACH(range, &sga->ranges, struct range, link) {
		if (size <= range->size - start_in(range, size) &&
		    (!best || range->size - range->used < best->size - best->used))
			best = range;
	}
	if (!best)
		return NULL;
	best->used = start_in(best, size) + size;
	return best->memory + best->used - size;
}

static struct error *find_room(struct sga *sga, size_t size, void **memory)
{
	while (!(*memory = cut(sga, size)))
		TRY(add_range(sga, MAX(size, GRANULE)));
	return NULL;
}

static struct allocation *account_for(struct sga *sga, enum sga_pool pool, const char *name)
{
	LIST_FOR_EACH(allocation, &sga->allocations, struct allocation, link) {
		if (allocation->pool == pool && name && allocation->name &&
		    strcmp(allocation->name, name) == 0)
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
	const char *what = name ? name : pools[pool].name;

	if (size > SIZE_MAX / 2)
		return error_new("53200", "%zu bytes for %s do not fit in memory", size, what);
	latch_acquire(&sga->latch);
	struct error *error = find_room(sga, size, memory);
	if (!error)
		account_for(sga, pool, name)->size += size;
	latch_release(&sga->latch);
	return error ? error_prefix(error, "no room in the SGA for %s", what) : NULL;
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
	LIST_FOR_EACH(allocation, &sga->allocations, struct allocation, link) {
		if (allocation->name)
			VIEW_EMIT(sink, view_text(pools[allocation->pool].name),
				  view_text(allocation->name), view_integer(allocation->size));
	}
	latch_release(&sga->latch);
	memory_emit_sgastat(current_runtime()->memory, sink);
}

static void emit_segments(const struct range *range, struct view_sink *sink)
{
	const struct shared_segment *segments = (const void *)range->segments.data;
	size_t used = range->used;

	for (size_t i = 0; i < range->segments.size / sizeof(*segments); i++) {
		size_t part = MIN(used, segments[i].size);

		VIEW_EMIT(sink, view_integer(segments[i].id), view_integer(segments[i].size),
			  view_integer(part));
		used -= part;
	}
}

static void scan_segments(void *context, struct view_sink *sink)
{
	struct sga *sga = context;

	latch_acquire(&sga->latch);
	LIST_FOR_EACH(range, &sga->ranges, struct range, link)
		emit_segments(range, sink);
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
