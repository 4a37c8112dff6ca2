/* v$ping and v$false_ping: the rows of v$bh that have been pinged, with their objects' names. */
#include "common/log.h"
#include "common/view.h"
#include "sql/catalog/fixed.h"

/* All but `name` and `kind` are those of v$bh. */
static const struct view_column columns[] = {
	{"objd", VIEW_INTEGER},
	{"xnc", VIEW_INTEGER},
	{"forced_reads", VIEW_INTEGER},
	{"forced_writes", VIEW_INTEGER},
	{"false_pings", VIEW_INTEGER},
	{"file#", VIEW_INTEGER},
	{"block#", VIEW_INTEGER},
	{"class#", VIEW_INTEGER},
	{"status", VIEW_TEXT},
	{"dirty", VIEW_TEXT},
	{"lock_element_name", VIEW_TEXT},
	{"name", VIEW_TEXT},
	{"kind", VIEW_TEXT},
	{"soft_pings", VIEW_INTEGER},
};

enum {
	OBJECT,
	X_TO_NULL,
	FORCED_READS,
	FORCED_WRITES,
	FALSE_PINGS,
	NAME = ARRAY_SIZE(columns) - 3,
	KIND,
	SOFT_PINGS,
};

struct filter {
	struct view_sink sink;
	struct view_sink *output;
	const struct edition *edition; /* NULL if it could not be read */
	bool only_false;
	size_t sources[ARRAY_SIZE(columns)];
};

static bool is_from_buffer(size_t column)
{
	return column != NAME && column != KIND;
}

static bool names_segment(const struct relation *table, int64_t segment, struct view_value *row)
{
	for (size_t i = 0; i < table->index_count; i++) {
		if (table->indexes[i].btree->segment.object == segment) {
			row[NAME] = view_text(table->indexes[i].name);
			row[KIND] = view_text("INDEX");
			return true;
		}
	}
	if (!table->heap || table->heap->segment.object != segment)
		return false;
	row[NAME] = view_text(table->name);
	row[KIND] = view_text("TABLE");
	return true;
}

/* Blocks of undo, of the space map and of the dictionary have no name. */
static void name_object(const struct edition *edition, struct view_value *row)
{
	const struct entry *same_id = edition_find_id(edition, (uint32_t)row[OBJECT].integer);

	if (same_id && names_segment(&same_id->object->relation, row[OBJECT].integer, row))
		return;
	FOR_EACH_STORED_OBJECT(object, edition) {
		if (names_segment(&object->relation, row[OBJECT].integer, row))
			return;
	}
}

static void pass_if_pinged(struct view_sink *sink, const struct view_value *buffer, size_t count)
{
	const struct filter *filter = CONTAINER_OF(sink, struct filter, sink);
	struct view_value row[ARRAY_SIZE(columns)];

	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		row[i] = is_from_buffer(i) ? buffer[filter->sources[i]] : VIEW_NULL;
	if (filter->only_false ? !row[FALSE_PINGS].integer
			       : !(row[X_TO_NULL].integer | row[FORCED_READS].integer |
				   row[FORCED_WRITES].integer | row[SOFT_PINGS].integer))
		return;
	if (filter->edition)
		name_object(filter->edition, row);
	filter->output->emit(filter->output, row, ARRAY_SIZE(row));
}

static void scan(struct dictionary *dictionary, struct view_sink *sink, bool only_false)
{
	const struct view *buffers = view_find("v$bh");
	struct edition *edition = dictionary_last_known(dictionary);

	if (dictionary->is_open && !dictionary_is_out_of_reach(dictionary, edition))
		log_and_free(dictionary_refresh(dictionary, 0, &edition), "v$ping has no names");

	struct filter filter = {{pass_if_pinged}, sink, edition, only_false};
	for (size_t i = 0; i < ARRAY_SIZE(columns); i++)
		if (is_from_buffer(i))
			filter.sources[i] = view_column_position(buffers, columns[i].name);
	buffers->scan(buffers->context, &filter.sink);
	edition_release(edition);
}

static void scan_pings(void *dictionary, struct view_sink *sink)
{
	scan(dictionary, sink, false);
}

static void scan_false_pings(void *dictionary, struct view_sink *sink)
{
	scan(dictionary, sink, true);
}

void register_ping_views(struct dictionary *dictionary)
{
	view_register(&(struct view){"v$ping", VIEW_COLUMNS(columns), scan_pings, dictionary});
	view_register(&(struct view){"v$false_ping", VIEW_COLUMNS(columns), scan_false_pings,
				     dictionary});
}
