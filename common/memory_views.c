/* What the pools hold, for v$sgastat and v$sga_overflow. */
#include "common/memory_state.h"

static const char *const use_names[MEMORY_USE_COUNT] = {
	[MEMORY_LOCK_RESOURCES] = "dlm resources",
	[MEMORY_LOCKS] = "dlm locks",
	[MEMORY_LOCK_ELEMENTS] = "lock elements",
	[MEMORY_DICTIONARY] = "dictionary cache",
	[MEMORY_LIBRARY_CACHE] = "library cache",
	[MEMORY_SESSIONS] = "session heap",
	[MEMORY_SORTS] = "sort area",
	[MEMORY_HASHES] = "hash area",
};

static void emit_pool(const struct memory *memory, enum place place, const char *pool,
		      struct view_sink *sink)
{
	int64_t left = (int64_t)memory->heaps[place].size;

	for (enum memory_use use = MEMORY_UNSET + 1; use < MEMORY_USE_COUNT; use++) {
		int64_t held = memory_held(memory, place, use);
		bool is_at_home = (use < MEMORY_SESSIONS) == (place == IN_SHARED_POOL);

		if (held > 0 || is_at_home)
			VIEW_EMIT(sink, view_text(pool), view_text(use_names[use]),
				  view_integer(held));
		left -= held;
	}
	VIEW_EMIT(sink, view_text(pool), view_text("free memory"), view_integer(MAX(left, 0)));
}

void memory_emit_sgastat(const struct memory *memory, struct view_sink *sink)
{
	if (!memory)
		return;
	emit_pool(memory, IN_SHARED_POOL, "shared pool", sink);
	emit_pool(memory, IN_LARGE_POOL, "large pool", sink);
}

static void scan_overflow(void *context, struct view_sink *sink)
{
	const struct memory *memory = ((struct runtime *)context)->memory;

	for (enum memory_use use = MEMORY_UNSET + 1; memory && use < MEMORY_USE_COUNT; use++)
		VIEW_EMIT(sink, view_text(use_names[use]),
			  view_integer(memory_held(memory, IN_PROCESS, use)));
}

void memory_add_views(struct runtime *runtime)
{
	static const struct view_column columns[] = {{"name", VIEW_TEXT}, {"bytes", VIEW_INTEGER}};

	runtime_add_view(runtime, &(struct view){"v$sga_overflow", VIEW_COLUMNS(columns),
						 scan_overflow, runtime});
}
