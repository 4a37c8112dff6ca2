/* A worker's heap of deadlines. */
#include "common/scheduler.h"

static void place(struct timers *timers, size_t position, struct task *task)
{
	timers->heap[position] = task;
	task->timer_position = position;
}

static nanoseconds deadline_at(const struct timers *timers, size_t position)
{
	return timers->heap[position]->timer_deadline;
}

/* Moves the hole at `position` up or down to where `task` belongs, and fills it. */
static void settle(struct timers *timers, size_t position, struct task *task)
{
	while (position > 1 && deadline_at(timers, position / 2) > task->timer_deadline) {
		place(timers, position, timers->heap[position / 2]);
		position /= 2;
	}
	for (size_t child = 2 * position; child <= timers->count; child = 2 * position) {
		if (child < timers->count &&
		    deadline_at(timers, child + 1) < deadline_at(timers, child))
			child++;
		if (deadline_at(timers, child) >= task->timer_deadline)
			break;
		place(timers, position, timers->heap[child]);
		position = child;
	}
	place(timers, position, task);
}

void timers_add(struct timers *timers, struct task *task, nanoseconds deadline)
{
	ASSERT(task->timer_position == 0);
	if (++timers->count >= timers->capacity) {
		timers->capacity = MAX(2 * timers->capacity, 64);
		timers->heap = xrealloc(timers->heap, timers->capacity * sizeof(*timers->heap));
	}
	task->timer_deadline = deadline;
	settle(timers, timers->count, task);
}

void timers_remove(struct timers *timers, struct task *task)
{
	if (task->timer_position == 0)
		return;
	struct task *last = timers->heap[timers->count--];
	if (last != task)
		settle(timers, task->timer_position, last);
	task->timer_position = 0;
}

struct task *timers_first(const struct timers *timers)
{
	return timers->count ? timers->heap[1] : NULL;
}
