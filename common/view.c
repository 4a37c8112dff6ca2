/* The registry of views. It only grows, so readers need no latch. */
#include "common/view.h"

#include "common/scheduler.h"

static const struct view *find(const struct runtime *runtime, const char *name)
{
	size_t count = atomic_load(&runtime->view_count);

	for (size_t i = 0; i < count; i++) {
		if (strcmp(runtime->views[i].name, name) == 0)
			return &runtime->views[i];
	}
	return NULL;
}

void runtime_add_view(struct runtime *runtime, const struct view *view)
{
	latch_acquire(&runtime->view_latch);
	size_t count = atomic_load(&runtime->view_count);
	ASSERT(count < MAX_VIEWS && !find(runtime, view->name));
	runtime->views[count] = *view;
	atomic_store(&runtime->view_count, count + 1);
	latch_release(&runtime->view_latch);
}

void view_register(const struct view *view)
{
	runtime_add_view(current_runtime(), view);
}

const struct view *view_find(const char *name)
{
	return find(current_runtime(), name);
}

const struct view *view_at(size_t index)
{
	struct runtime *runtime = current_runtime();

	return index < atomic_load(&runtime->view_count) ? &runtime->views[index] : NULL;
}
