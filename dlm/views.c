/* The lock manager's V$ views. Only masters know who blocks whom, so those that tell ask them. */
#include <stdio.h>

#include "common/statistics.h"
#include "common/task.h"
#include "common/view.h"
#include "dlm/manager.h"

struct blocker {
	struct hash_link link;
	const struct lock_state *lock;
};

/* One scan of one view. */
struct scan {
	struct view_sink *sink;
	int64_t now;
	bool only_contended;
	struct hash_table blockers;
};

typedef void resource_visitor(struct scan *scan, const struct lock_table *table,
			      const struct resource *resource);

static uint64_t lock_hash(const struct lock_state *lock)
{
	return hash_integer(resource_hash(lock->name) + lock->id);
}

static bool is_blocker(const struct scan *scan, const struct lock_state *lock)
{
	HASH_FOR_EACH_MATCH(blocker, &scan->blockers, lock_hash(lock), struct blocker, link) {
		if (blocker->lock->owner == lock->owner && blocker->lock->id == lock->id &&
		    resource_name_equal(blocker->lock->name, lock->name))
			return true;
	}
	return false;
}

static void visit_resources(struct dlm *dlm, struct scan *scan, resource_visitor *visit)
{
	for (size_t i = 0; i < PARTITION_COUNT; i++) {
		struct partition *partition = &dlm->partitions[i];

		latch_acquire(&partition->latch);
		HASH_FOR_EACH(resource, &partition->table.resources, struct resource, link)
			visit(scan, &partition->table, resource);
		latch_release(&partition->latch);
		task_yield_if_long();
	}
}

static void visit_knowing_blockers(struct dlm *dlm, bool blocks_too, struct scan *scan,
				   resource_visitor *visit)
{
	struct survey survey = {0};

	lmd_survey(dlm, blocks_too, &survey);

	struct blocker *blockers = xcalloc(survey.count + 1, sizeof(*blockers));

	for (size_t i = 0; i < survey.count; i++) {
		blockers[i].lock = &survey.entries[i].lock;
		if (survey_is_blocker(&survey, i))
			hash_table_insert(&scan->blockers, &blockers[i].link,
					  lock_hash(blockers[i].lock));
	}
	scan->now = time_wall();
	visit_resources(dlm, scan, visit);
	hash_table_destroy(&scan->blockers);
	free(blockers);
	survey_destroy(&survey);
}

/* ---- v$lock: the enqueues of this instance's groups ---- */

static const struct view_column lock_columns[] = {
	{"sid", VIEW_INTEGER},	 {"type", VIEW_TEXT},	  {"id1", VIEW_INTEGER},
	{"id2", VIEW_INTEGER},	 {"lmode", VIEW_INTEGER}, {"request", VIEW_INTEGER},
	{"ctime", VIEW_INTEGER}, {"block", VIEW_INTEGER},
};

static void emit_enqueues(struct scan *scan, const struct lock_table *table,
			  const struct resource *resource)
{
	const char type[] = {resource->name.type[0], resource->name.type[1], '\0'};

	LIST_FOR_EACH(own, &resource->locks, struct dlm_lock, link) {
		if (!own->details || own == resource->cached)
			continue;

		struct lock_state lock = owner_state(table, own);

		VIEW_EMIT(scan->sink, lock.party.sid ? view_integer(lock.party.sid) : VIEW_NULL,
			  view_text(type), view_integer(lock.name.id1), view_integer(lock.name.id2),
			  view_integer(lock.held), view_integer(lock.wanted),
			  view_integer(MAX(0, scan->now - lock.party.since) / 1000000),
			  view_integer(is_blocker(scan, &lock)));
	}
}

static void scan_lock(void *context, struct view_sink *sink)
{
	visit_knowing_blockers(context, false, &(struct scan){.sink = sink}, emit_enqueues);
}

/* ---- v$dlm_ress: a master tells of all locks on a resource, an owner of its own ---- */

static const struct view_column resource_columns[] = {
	{"resource_name", VIEW_TEXT},	{"master_node", VIEW_INTEGER},
	{"on_grant_q", VIEW_INTEGER},	{"on_convert_q", VIEW_INTEGER},
	{"value_blk_state", VIEW_TEXT}, {"value_blk", VIEW_TEXT},
};

static bool is_master(const struct lock_table *table, const struct resource *resource)
{
	return table->connected && resource->master == table->self;
}

static struct view_value master_value(const struct lock_table *table,
				      const struct resource *resource)
{
	return table->connected ? view_integer(resource->master) : VIEW_NULL;
}

static void format_value(const struct lock_value *value, char hex[2 * LOCK_VALUE_SIZE + 1])
{
	for (size_t i = 0; i < LOCK_VALUE_SIZE; i++)
		snprintf(hex + 2 * i, 3, "%02x", value->bytes[i]);
}

static void emit_resource(struct scan *scan, const struct lock_table *table,
			  const struct resource *resource)
{
	const char *value_state = NULL;
	char value[2 * LOCK_VALUE_SIZE + 1];
	size_t granted = 0;
	size_t converting = 0;

	if (is_master(table, resource)) {
		granted = list_length(&resource->granted);
		converting = list_length(&resource->converting);
		if (resource->value) {
			value_state = resource->value->dubious ? "dubious" : "valid";
			format_value(resource->value, value);
		}
	} else {
		LIST_FOR_EACH(lock, &resource->locks, struct dlm_lock, link) {
			converting += lock->wanted != LOCK_NONE;
			granted += lock->wanted == LOCK_NONE && !(lock->flags & LOCK_RIDING);
		}
	}

	struct resource_text name = resource_name_text(resource->name);

	VIEW_EMIT(scan->sink, view_text(name.text), master_value(table, resource),
		  view_integer(granted), view_integer(converting), view_text(value_state),
		  view_text(value_state ? value : NULL));
}

static void scan_resources(void *context, struct view_sink *sink)
{
	visit_resources(context, &(struct scan){.sink = sink}, emit_resource);
}

/* ---- v$dlm_all_locks and v$dlm_locks, likewise ---- */

static const struct view_column claim_columns[] = {
	{"resource_name", VIEW_TEXT}, {"grant_level", VIEW_TEXT},   {"request_level", VIEW_TEXT},
	{"which_queue", VIEW_TEXT},   {"owner_node", VIEW_INTEGER}, {"group_id", VIEW_INTEGER},
	{"blocked", VIEW_INTEGER},    {"blocker", VIEW_INTEGER},    {"master_node", VIEW_INTEGER},
	{"sid", VIEW_INTEGER},
};

static struct view_value mode_value(enum lock_mode mode)
{
	return mode == LOCK_NONE ? VIEW_NULL : view_text(lock_mode_name(mode));
}

static void emit_claim(struct scan *scan, const struct lock_state *lock, struct view_value master)
{
	bool blocked = lock->wanted != LOCK_NONE;
	bool blocker = is_blocker(scan, lock);

	if (scan->only_contended && !blocked && !blocker)
		return;

	struct resource_text name = resource_name_text(lock->name);

	VIEW_EMIT(scan->sink, view_text(name.text), mode_value(lock->held),
		  mode_value(lock->wanted), view_text(blocked ? "convert" : "grant"),
		  view_integer(lock->owner), view_integer((int64_t)lock->party.group),
		  view_integer(blocked), view_integer(blocker), master,
		  lock->party.sid ? view_integer(lock->party.sid) : VIEW_NULL);
}

static void emit_claims(struct scan *scan, const struct lock_table *table,
			const struct resource *resource)
{
	struct view_value master = master_value(table, resource);

	if (is_master(table, resource)) {
		LIST_FOR_EACH(claim, &resource->granted, struct claim, link)
			emit_claim(scan, &claim->lock, master);
		LIST_FOR_EACH(claim, &resource->converting, struct claim, link)
			emit_claim(scan, &claim->lock, master);
		return;
	}
	LIST_FOR_EACH(own, &resource->locks, struct dlm_lock, link) {
		struct lock_state lock = owner_state(table, own);

		if (!(lock.flags & LOCK_RIDING))
			emit_claim(scan, &lock, master);
	}
}

static void scan_all_locks(void *context, struct view_sink *sink)
{
	visit_knowing_blockers(context, true, &(struct scan){.sink = sink}, emit_claims);
}

static void scan_contended_locks(void *context, struct view_sink *sink)
{
	visit_knowing_blockers(context, true, &(struct scan){.sink = sink, .only_contended = true},
			       emit_claims);
}

/* ---- v$dlm_misc ---- */

static const struct view_column misc_columns[] = {{"name", VIEW_TEXT}, {"value", VIEW_INTEGER}};

static void scan_misc(void *context, struct view_sink *sink)
{
	static const enum statistic shown[] = {
		STAT_DLM_MESSAGES_SENT,	 STAT_DLM_MESSAGES_RECEIVED, STAT_DLM_BASTS_SENT,
		STAT_DLM_BASTS_RECEIVED, STAT_DLM_AASTS_SENT,	     STAT_DLM_AASTS_RECEIVED,
	};
	const struct dlm *dlm = context;

	for (size_t i = 0; i < ARRAY_SIZE(shown); i++)
		VIEW_EMIT(sink, view_text(stat_name(shown[i])),
			  view_integer(stat_of_runtime(dlm->runtime, shown[i])));
}

void dlm_register_views(struct dlm *dlm)
{
	const struct view views[] = {
		{"v$lock", VIEW_COLUMNS(lock_columns), scan_lock, dlm},
		{"v$dlm_ress", VIEW_COLUMNS(resource_columns), scan_resources, dlm},
		{"v$dlm_all_locks", VIEW_COLUMNS(claim_columns), scan_all_locks, dlm},
		{"v$dlm_locks", VIEW_COLUMNS(claim_columns), scan_contended_locks, dlm},
		{"v$dlm_misc", VIEW_COLUMNS(misc_columns), scan_misc, dlm},
	};

	for (size_t i = 0; i < ARRAY_SIZE(views); i++)
		view_register(&views[i]);
}
