#include "sql/catalog/pings.h"

#include "common/runtime.h"
#include "common/statistics.h"
#include "common/view.h"
#include "sql/catalog/fixed.h"

struct ping_reader {
	struct view_sink sink;
	size_t name, value; /* columns of v$sysstat */
	int64_t *count;
};

static void take_pings(struct view_sink *sink, const struct view_value *values, size_t count)
{
	const struct ping_reader *reader = CONTAINER_OF(sink, struct ping_reader, sink);
	struct view_value name = values[reader->name];

	if (!name.is_null && strcmp(name.text, stat_name(STAT_GC_PINGS)) == 0)
		*reader->count = values[reader->value].integer;
}

struct error *count_pings_elsewhere(struct sql_session *session, struct ping_counts *counts)
{
	const struct sql_cluster *cluster = &session->sql->cluster;

	*counts = (struct ping_counts){0};
	if (!cluster->scan_view)
		return NULL;

	const struct view *view = view_find("v$sysstat");
	instance_set others =
		cluster->members(cluster->context) & ~instance_bit(current_instance());
	struct ping_reader reader = {{take_pings},
				     view_column_position(view, "name"),
				     view_column_position(view, "value")};

	FOR_EACH_INSTANCE(instance, others) {
		reader.count = &counts->of_instance[instance];
		TRY(cluster->scan_view(cluster->context, instance, view, &reader.sink));
	}
	return NULL;
}

/* An instance that has left or started again meanwhile has lost its count. */
int64_t pings_between(const struct ping_counts *before, const struct ping_counts *after)
{
	int64_t pings = 0;

	for (size_t i = 0; i < ARRAY_SIZE(before->of_instance); i++)
		pings += MAX(after->of_instance[i] - before->of_instance[i], 0);
	return pings;
}
