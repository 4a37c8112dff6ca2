#include "common/statistics.h"

#include "common/scheduler.h"

static const char *const statistic_names[] = {
#define STATISTIC(id, name) name,
#include "common/declared.h"
};

static const struct {
	const char *name;
	const char *class;
} wait_events[] = {
#define WAIT_EVENT(id, name, class) {name, class},
#include "common/declared.h"
};

const char *stat_name(enum statistic statistic)
{
	ASSERT(statistic < STATISTIC_COUNT);
	return statistic_names[statistic];
}

const char *wait_event_name(enum wait_event event)
{
	ASSERT(event < WAIT_EVENT_COUNT);
	return wait_events[event].name;
}

const char *wait_event_class(enum wait_event event)
{
	ASSERT(event < WAIT_EVENT_COUNT);
	return wait_events[event].class;
}

void stat_add(enum statistic statistic, int64_t amount)
{
	struct task *task = running_task;

	if (!task)
		return;
	counter_add(&task->counters.statistics[statistic], amount);
	counter_add(&task->worker->counters.statistics[statistic], amount);
}

int64_t stat_of_task(const struct task *task, enum statistic statistic)
{
	return counter_read(&task->counters.statistics[statistic]);
}

int64_t stat_of_runtime(const struct runtime *runtime, enum statistic statistic)
{
	int64_t sum = 0;

	for (unsigned i = 0; i < runtime->started_workers; i++)
		sum += counter_read(&runtime->workers[i].counters.statistics[statistic]);
	return sum;
}

static void add_waits(struct wait_totals *totals, const struct wait_counters *counters)
{
	totals->waits += counter_read(&counters->waits);
	totals->timeouts += counter_read(&counters->timeouts);
	totals->time_waited += counter_read(&counters->time_waited);
}

struct wait_totals waits_of_task(const struct task *task, enum wait_event event)
{
	struct wait_totals totals = {0};

	add_waits(&totals, &task->counters.waits[event]);
	return totals;
}

struct wait_totals waits_of_runtime(const struct runtime *runtime, enum wait_event event)
{
	struct wait_totals totals = {0};

	for (unsigned i = 0; i < runtime->started_workers; i++)
		add_waits(&totals, &runtime->workers[i].counters.waits[event]);
	return totals;
}
