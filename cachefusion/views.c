/* v$lock_element, v$lock_activity and v$bsp. */
#include "cachefusion/state.h"
#include "common/runtime.h"
#include "common/statistics.h"
#include "common/view.h"

static const struct view_column element_columns[] = {
	{"lock_element_name", VIEW_TEXT}, {"class", VIEW_TEXT},	       {"mode_held", VIEW_INTEGER},
	{"block_count", VIEW_INTEGER},	  {"releasing", VIEW_INTEGER}, {"acquiring", VIEW_INTEGER},
};

/* The modes have the numbers of v$lock: 1 is NULL, 4 is S and 6 is X. */
static void emit_element(void *context, struct element *base)
{
	const struct lock_element *element = lock_element_of(base);
	struct element_name_text name = element_name_format(base->name);
	struct view_sink *sink = context;

	VIEW_EMIT(sink, view_text(name.text),
		  view_text(element_is_shared(base) ? "shared" : "releasable"),
		  view_integer(lock_mode_of(base->mode)), view_integer(base->buffer_count),
		  view_integer(element->demanded || element->lowering),
		  view_integer(element->requested != ELEMENT_NULL));
}

static void scan_elements(void *context, struct view_sink *sink)
{
	struct cachefusion *fusion = context;

	cache_visit_elements(fusion->blocks->cache, emit_element, sink);
}

static const struct view_column activity_columns[] = {
	{"from_val", VIEW_TEXT},
	{"to_val", VIEW_TEXT},
	{"action_val", VIEW_TEXT},
	{"counter", VIEW_INTEGER},
};

static void scan_activity(void *context, struct view_sink *sink)
{
	static const char *const modes[ELEMENT_MODES] = {"NULL", "S", "X"};
	static const char *const actions[ELEMENT_MODES][ELEMENT_MODES] = {
		{NULL, "Lock buffers for read", "Lock buffers for write"},
		{"Make buffers CR (no write)", NULL, "Upgrade read lock to write"},
		{"Make buffers CR (write dirty buffers)",
		 "Downgrade write lock to read (write dirty buffers)", NULL},
	};
	struct cachefusion *fusion = context;

	for (size_t from = 0; from < ELEMENT_MODES; from++) {
		for (size_t to = 0; to < ELEMENT_MODES; to++) {
			uint64_t count = atomic_load(&fusion->conversions[from][to]);

			if (from != to)
				VIEW_EMIT(sink, view_text(modes[from]), view_text(modes[to]),
					  view_text(actions[from][to]),
					  view_integer((int64_t)count));
		}
	}
}

static const struct view_column bsp_columns[] = {
	{"cr_requests", VIEW_INTEGER},
	{"data_requests", VIEW_INTEGER},
	{"undo_requests", VIEW_INTEGER},
	{"tx_requests", VIEW_INTEGER},
	{"fairness_down_converts", VIEW_INTEGER},
	{"flushes", VIEW_INTEGER},
	{"light_works", VIEW_INTEGER},
};

static struct view_value total(enum statistic statistic)
{
	return view_integer(stat_of_runtime(current_runtime(), statistic));
}

static void scan_bsp(void *context, struct view_sink *sink)
{
	VIEW_EMIT(sink, total(STAT_BSP_REQUESTS), total(STAT_BSP_DATA_REQUESTS),
		  total(STAT_BSP_UNDO_REQUESTS), total(STAT_BSP_TX_REQUESTS),
		  total(STAT_GC_FAIRNESS_CONVERTS), total(STAT_BSP_FLUSHES),
		  total(STAT_BSP_LIGHT_WORKS));
}

void views_init(struct cachefusion *fusion)
{
	view_register(&(struct view){"v$lock_element", VIEW_COLUMNS(element_columns), scan_elements,
				     fusion});
	view_register(&(struct view){"v$lock_activity", VIEW_COLUMNS(activity_columns),
				     scan_activity, fusion});
	view_register(&(struct view){"v$bsp", VIEW_COLUMNS(bsp_columns), scan_bsp, fusion});
}
