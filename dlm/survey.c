#include "dlm/survey.h"

void survey_destroy(struct survey *survey)
{
	for (size_t i = 0; i < survey->count; i++)
		free(survey->entries[i].statement);
	free(survey->entries);
	*survey = (struct survey){0};
}

void survey_add(struct survey *survey, const struct lock_state *lock, const char *statement)
{
	if (survey->count == survey->capacity) {
		survey->capacity = MAX(16, 2 * survey->capacity);
		survey->entries =
			xrealloc(survey->entries, survey->capacity * sizeof(*survey->entries));
	}
	survey->entries[survey->count++] =
		(struct survey_entry){*lock, statement && *statement ? xstrdup(statement) : NULL};
}

static void survey_add_resource(struct survey *survey, const struct resource *resource)
{
	LIST_FOR_EACH(claim, &resource->granted, struct claim, link)
		survey_add(survey, &claim->lock, NULL);
	LIST_FOR_EACH(claim, &resource->converting, struct claim, link)
		survey_add(survey, &claim->lock, NULL);
}

void survey_add_table(struct survey *survey, const struct lock_table *table, bool blocks_too)
{
	LIST_FOR_EACH(resource, &table->contended, struct resource, contended) {
		if (!table_is_frozen(table, resource->name) &&
		    (blocks_too || !resource_is_block(resource->name)))
			survey_add_resource(survey, resource);
	}
}

static bool same_resource(const struct survey *survey, size_t a, size_t b)
{
	return resource_name_equal(survey->entries[a].lock.name, survey->entries[b].lock.name);
}

size_t survey_resource_start(const struct survey *survey, size_t index)
{
	while (index > 0 && same_resource(survey, index - 1, index))
		index--;
	return index;
}

bool survey_blocks(const struct survey *survey, size_t blocker, size_t waiter)
{
	const struct lock_state *other = &survey->entries[blocker].lock;
	const struct lock_state *request = &survey->entries[waiter].lock;

	if (blocker == waiter || !same_resource(survey, blocker, waiter))
		return false;
	return !lock_modes_compatible(other->held, request->wanted) ||
	       (blocker < waiter && request_holds_up(other, request));
}

bool survey_is_blocker(const struct survey *survey, size_t index)
{
	enum lock_mode held = survey->entries[index].lock.held;

	for (size_t i = survey_resource_start(survey, index);
	     i < survey->count && same_resource(survey, i, index); i++) {
		if (i != index && !lock_modes_compatible(held, survey->entries[i].lock.wanted))
			return true;
	}
	return false;
}

bool survey_still_true(const struct lock_table *table, const struct lock_state *lock)
{
	const struct resource *resource = table_find(table, lock->name);
	const struct dlm_lock *own = resource ? owner_find(resource, lock->id) : NULL;

	return own && own->details && own->sequence == lock->sequence && own->held == lock->held &&
	       own->wanted == lock->wanted && own->details->party.sid == lock->party.sid;
}
