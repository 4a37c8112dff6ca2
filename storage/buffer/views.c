/* v$bh, x$bh and v$buffer_pool_statistics. An image is one file, so file# is always 1. */
#include "common/view.h"
#include "storage/buffer/cache.h"

static const char *status_name(const struct buffer *buffer)
{
	switch (buffer->state) {
	case BUFFER_READING:
		return "read";
	case BUFFER_NEW:
	case BUFFER_CURRENT:
		return buffer->element->mode == ELEMENT_EXCLUSIVE ? "xcur" : "scur";
	case BUFFER_CR:
		return "cr";
	default:
		return "free";
	}
}

/* Oracle's numbers: 1 data, 4 segment header, 8 space, 15 undo header, 16 undo. */
static struct view_value class_number(enum block_kind kind)
{
	switch (kind) {
	case BLOCK_EMPTY:
	case BLOCK_HEAP:
	case BLOCK_BTREE:
		return view_integer(1);
	case BLOCK_SEGMENT_HEADER:
		return view_integer(4);
	case BLOCK_ROOT:
	case BLOCK_SPACE_MAP:
		return view_integer(8);
	case BLOCK_TRANSACTION_TABLE:
		return view_integer(15);
	case BLOCK_UNDO:
		return view_integer(16);
	}
	return VIEW_NULL;
}

static void scan_buffers(struct cache *cache, struct view_sink *sink,
			 void (*emit)(struct buffer *buffer, bool bound, struct view_sink *sink))
{
	for (size_t i = 0; i < cache->size; i++) {
		struct buffer *buffer = &cache->buffers[i];
		bool bound = buffer_latch_if_bound(buffer);

		emit(buffer, bound, sink);
		if (bound)
			latch_release(latch_of(buffer));
		task_yield_if_long();
	}
}

static const struct view_column bh_columns[] = {
	{"file#", VIEW_INTEGER},
	{"block#", VIEW_INTEGER},
	{"class#", VIEW_INTEGER},
	{"status", VIEW_TEXT},
	{"dirty", VIEW_TEXT},
	{"objd", VIEW_INTEGER},
	{"xnc", VIEW_INTEGER},
	{"forced_reads", VIEW_INTEGER},
	{"forced_writes", VIEW_INTEGER},
	{"lock_element_name", VIEW_TEXT},
	{"false_pings", VIEW_INTEGER},
	{"block_kind", VIEW_TEXT},
	{"soft_pings", VIEW_INTEGER},
};

static void emit_bh(struct buffer *buffer, bool bound, struct view_sink *sink)
{
	if (!bound) {
		VIEW_EMIT(sink, VIEW_NULL, VIEW_NULL, VIEW_NULL, view_text("free"), view_text("N"),
			  VIEW_NULL, view_integer(0), view_integer(0), view_integer(0), VIEW_NULL,
			  view_integer(0), VIEW_NULL, view_integer(0));
		return;
	}
	struct element_name_text element = element_name_format(buffer->element->name);

	VIEW_EMIT(sink, view_integer(1), view_integer(buffer->ref.address),
		  class_number(buffer->kind), view_text(status_name(buffer)),
		  view_text(buffer->dirty || buffer->writing ? "Y" : "N"),
		  view_integer(buffer->ref.object), view_integer(buffer->x_to_null),
		  view_integer(buffer->forced_reads), view_integer(buffer->forced_writes),
		  view_text(element.text), view_integer(buffer->false_pings),
		  view_text(buffer->kind ? block_kind_name(buffer->kind) : NULL),
		  view_integer(buffer->soft_pings));
}

static void scan_bh(void *context, struct view_sink *sink)
{
	scan_buffers(context, sink, emit_bh);
}

static const char *pool_name(enum buffer_pool pool)
{
	static const char *const names[POOL_COUNT] = {"DEFAULT", "KEEP", "RECYCLE"};

	return names[pool];
}

static const struct view_column x_bh_columns[] = {
	{"file#", VIEW_INTEGER}, {"dbablk", VIEW_INTEGER}, {"obj", VIEW_INTEGER},
	{"tch", VIEW_INTEGER},	 {"state", VIEW_INTEGER},  {"lru_flag", VIEW_INTEGER},
	{"pool", VIEW_TEXT},
};

/* Oracle's numbers: 0 free, 1 xcur, 2 scur, 3 cr, 4 read. */
static int state_number(const struct buffer *buffer)
{
	static const char *const states[] = {"free", "xcur", "scur", "cr", "read"};
	int number = 0;

	while (strcmp(states[number], status_name(buffer)) != 0)
		number++;
	return number;
}

/* Oracle's numbers again: 1 waits for DBWR, 4 on the auxiliary list, 8 hot. */
static int lru_flag(struct buffer *buffer)
{
	static const int flags[PLACE_COUNT] = {
		[PLACE_WRITE] = 1, [PLACE_FREE] = 4, [PLACE_AUXILIARY] = 4, [PLACE_HOT] = 8};

	latch_acquire(&buffer->cache->lru);
	int flag = flags[buffer->place];

	latch_release(&buffer->cache->lru);
	return flag;
}

static void emit_x_bh(struct buffer *buffer, bool bound, struct view_sink *sink)
{
	struct view_value flag = view_integer(lru_flag(buffer));
	struct view_value pool = view_text(pool_name(buffer->pool));

	if (bound)
		VIEW_EMIT(sink, view_integer(1), view_integer(buffer->ref.address),
			  view_integer(buffer->ref.object), view_integer(buffer->touches),
			  view_integer(state_number(buffer)), flag, pool);
	else
		VIEW_EMIT(sink, VIEW_NULL, VIEW_NULL, VIEW_NULL, view_integer(0), view_integer(0),
			  flag, pool);
}

static void scan_x_bh(void *context, struct view_sink *sink)
{
	scan_buffers(context, sink, emit_x_bh);
}

static const struct view_column pool_columns[] = {
	{"name", VIEW_TEXT},
	{"set_msize", VIEW_INTEGER},
	{"db_block_gets", VIEW_INTEGER},
	{"consistent_gets", VIEW_INTEGER},
	{"physical_reads", VIEW_INTEGER},
	{"physical_writes", VIEW_INTEGER},
};

static struct pool_counters total_counters(struct cache *cache, enum buffer_pool pool)
{
	struct pool_counters total = {0};

	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &cache->partitions[i];

		latch_acquire(&partition->latch);
		total.db_block_gets += partition->counters[pool].db_block_gets;
		total.consistent_gets += partition->counters[pool].consistent_gets;
		total.physical_reads += partition->counters[pool].physical_reads;
		total.physical_writes += partition->counters[pool].physical_writes;
		latch_release(&partition->latch);
	}
	return total;
}

static void scan_pools(void *context, struct view_sink *sink)
{
	struct cache *cache = context;

	for (enum buffer_pool pool = 0; pool < POOL_COUNT; pool++) {
		if (cache->pools[pool].size == 0)
			continue;
		struct pool_counters total = total_counters(cache, pool);

		VIEW_EMIT(sink, view_text(pool_name(pool)), view_integer(cache->pools[pool].size),
			  view_integer((int64_t)total.db_block_gets),
			  view_integer((int64_t)total.consistent_gets),
			  view_integer((int64_t)total.physical_reads),
			  view_integer((int64_t)total.physical_writes));
	}
}

void cache_register_views(struct cache *cache)
{
	write_queues_register_view(&cache->queues);
	object_pings_register_view(&cache->object_pings);
	view_register(&(struct view){"v$bh", VIEW_COLUMNS(bh_columns), scan_bh, cache});
	view_register(&(struct view){"x$bh", VIEW_COLUMNS(x_bh_columns), scan_x_bh, cache});
	view_register(&(struct view){"v$buffer_pool_statistics", VIEW_COLUMNS(pool_columns),
				     scan_pools, cache});
}
