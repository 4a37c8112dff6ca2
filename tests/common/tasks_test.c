/* Tasks, latches, waits and interrupts, on real threads. */
#include "common/statistics.h"
#include "tests/support/support.h"

#define TASKS 8
#define ROUNDS 2000

struct shared {
	struct latch latch;
	struct wait_queue queue;
	struct mutex mutex;
	_Atomic int started;
	int value;
};

static struct task *spawn_on(unsigned worker, task_function *function, void *argument)
{
	return task_spawn(&(struct task_options){.placement = ON_CHOSEN_WORKER, .worker = worker},
			  function, argument);
}

static void run_many(task_function *function, struct shared *shared)
{
	struct task *tasks[TASKS];

	for (unsigned i = 0; i < TASKS; i++)
		tasks[i] = spawn_on(i, function, shared);
	for (unsigned i = 0; i < TASKS; i++)
		task_join(tasks[i]);
}

static void until_waiting(struct task *task)
{
	while (!task_current_wait(task).waiting)
		task_yield();
}

static void take_turns(void *argument)
{
	struct shared *shared = argument;
	int mine = shared->started++;

	latch_acquire(&shared->latch);
	for (int round = 0; round < ROUNDS / TASKS; round++) {
		while (shared->value % TASKS != mine)
			wait_on(&shared->queue, &shared->latch, WAIT_TIMER);
		shared->value++;
		wake_all(&shared->queue);
	}
	latch_release(&shared->latch);
}

static void no_wake_up_is_lost_between_workers(void **state)
{
	struct shared shared = {0};

	run_many(take_turns, &shared);
	assert_int_equal(shared.value, ROUNDS);
}

static void count_under_latch(void *argument)
{
	struct shared *shared = argument;

	for (int round = 0; round < 50 * ROUNDS; round++) {
		latch_acquire(&shared->latch);
		shared->value++;
		latch_release(&shared->latch);
	}
}

static void latches_exclude(void **state)
{
	struct shared shared = {0};

	run_many(count_under_latch, &shared);
	assert_int_equal(shared.value, TASKS * 50 * ROUNDS);
}

static void count_under_mutex(void *argument)
{
	struct shared *shared = argument;

	for (int round = 0; round < 100; round++) {
		mutex_lock(&shared->mutex, WAIT_TIMER);
		int before = shared->value;
		task_yield();
		assert_true(mutex_is_mine(&shared->mutex));
		shared->value = before + 1;
		mutex_unlock(&shared->mutex);
	}
}

static void a_mutex_is_held_across_waits(void **state)
{
	struct shared shared = {0};

	run_many(count_under_mutex, &shared);
	assert_int_equal(shared.value, TASKS * 100);
	assert_null(shared.mutex.owner);
}

struct sleeper {
	nanoseconds deadline;
	nanoseconds *latest;
};

static void sleep_until_due(void *argument)
{
	struct sleeper *sleeper = argument;

	assert_int_equal(wait_sleep(&(struct wait){.deadline = sleeper->deadline}), WAKE_TIMED_OUT);
	assert_true(time_now() >= sleeper->deadline);
	*sleeper->latest = MAX(*sleeper->latest, sleeper->deadline);
}

static void every_timer_fires_and_none_early(void **state)
{
	struct sleeper sleepers[100];
	struct task *tasks[100];
	nanoseconds latest = 0, expected = 0;

	for (size_t i = 0; i < ARRAY_SIZE(tasks); i++) {
		sleepers[i] =
			(struct sleeper){deadline_after(random_below(20 * MILLISECOND)), &latest};
		expected = MAX(expected, sleepers[i].deadline);
		tasks[i] = spawn_on(1, sleep_until_due, &sleepers[i]);
	}
	for (size_t i = 0; i < ARRAY_SIZE(tasks); i++)
		task_join(tasks[i]);
	assert_int_equal(latest, expected);
	assert_int_equal(waits_of_runtime(current_runtime(), WAIT_TIMER).timeouts, 100);
}

static void wait_for_cancel(void *argument)
{
	struct shared *shared = argument;
	struct wait wait = {.event = WAIT_PROGRAM, .p1 = 7, .p2 = 9, .interruptible = true};

	latch_acquire(&shared->latch);
	assert_int_equal(wait_for(&shared->queue, &shared->latch, &wait), WAKE_INTERRUPTED);
	assert_int_equal(wait_for(&shared->queue, &shared->latch, &wait), WAKE_INTERRUPTED);
	assert_true(wait_queue_is_empty(&shared->queue));
	latch_release(&shared->latch);
	assert_sqlstate(task_check_interrupt(), "57014");
	task_clear_interrupt();
	assert_ok(task_check_interrupt());
}

static void an_interrupt_ends_waits_until_it_is_cleared(void **state)
{
	struct shared shared = {0};
	struct task *task = spawn_on(0, wait_for_cancel, &shared);

	until_waiting(task);
	struct task_wait wait = task_current_wait(task);
	assert_int_equal(wait.event, WAIT_PROGRAM);
	assert_int_equal(wait.p1 * 10 + wait.p2, 79);
	task_interrupt(task, INTERRUPT_CANCEL);
	task_join(task);
}

static void termination_stays_and_spares_other_waits(void **state)
{
	task_interrupt(task_current(), INTERRUPT_TERMINATE);
	task_interrupt(task_current(), INTERRUPT_CANCEL);
	task_clear_interrupt();
	assert_int_equal(wait_sleep(&(struct wait){.deadline = deadline_after(MILLISECOND)}),
			 WAKE_TIMED_OUT);
	assert_sqlstate(task_check_interrupt(), "57P01");
}

static void a_deadline_interrupts_its_task(void **state)
{
	task_set_deadline(deadline_after(2 * MILLISECOND));
	assert_int_equal(wait_sleep(&(struct wait){.interruptible = true}), WAKE_INTERRUPTED);
	assert_int_equal(task_pending_interrupt(), INTERRUPT_TIMEOUT);
	task_set_deadline(0);
	task_clear_interrupt();
	assert_ok(task_check_interrupt());
}

static void tell(void *argument)
{
	bytes_append_text(argument, task_name(task_current()));
}

static void tell_late(void *argument)
{
	task_yield_to_end_of_turn();
	tell(argument);
}

struct told_deferred {
	struct deferred deferred;
	struct bytes *story;
};

static void tell_deferred(struct deferred *deferred)
{
	bytes_append_text(CONTAINER_OF(deferred, struct told_deferred, deferred)->story, "D");
}

static void urgent_tasks_go_first(void **state)
{
	struct bytes story = {0};
	struct task *plain =
		task_spawn(&(struct task_options){"p", .placement = ON_THIS_WORKER}, tell, &story);
	struct task *urgent =
		task_spawn(&(struct task_options){"u", .placement = ON_THIS_WORKER, .urgent = true},
			   tell, &story);

	task_join(plain);
	task_join(urgent);
	assert_string_equal(bytes_text(&story), "up");
	bytes_destroy(&story);
}

static void deferred_work_ends_the_turn(void **state)
{
	struct bytes story = {0};
	struct told_deferred work = {{tell_deferred}, &story};

	task_defer(&work.deferred);
	tell_late(&story);
	task_yield();
	assert_string_equal(bytes_text(&story), "mainD");
	bytes_destroy(&story);
}

static void spin_until_told(void *argument)
{
	struct shared *shared = argument;

	while (!shared->started)
		task_yield_if_long();
}

static void long_work_lets_timers_fire(void **state)
{
	struct shared shared = {0};
	struct task *task = spawn_on(0, spin_until_told, &shared);

	task_sleep(5 * MILLISECOND);
	shared.started = 1;
	task_join(task);
	assert_true(waits_of_task(task_current(), WAIT_TIMER).waits == 1);
}

static void check_service_task(void *argument)
{
	assert_int_equal(task_worker(task_current()), runtime_worker_count(current_runtime()));
	assert_in_range(task_stack_left(), 2 * MIB - 64 * KIB, 2 * MIB);
}

static void options_choose_the_worker_and_the_stack(void **state)
{
	struct task_options options = {.placement = ON_SERVICE_WORKER, .stack_size = 2 * MIB};

	task_join(task_spawn(&options, check_service_task, NULL));
	assert_int_equal(stat_of_task(task_current(), STAT_TASKS_STARTED), 1);
}

static void finish_later(void *argument)
{
	task_sleep(10 * MILLISECOND);
	*(bool *)argument = true;
}

static void destroying_a_runtime_lets_detached_tasks_end(void **state)
{
	struct runtime *runtime = test_runtime_create(1, NULL);
	bool finished = false;

	runtime_spawn(runtime, &(struct task_options){.detached = true}, finish_later, &finished);
	test_runtime_destroy(runtime);
	assert_true(finished);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(no_wake_up_is_lost_between_workers),
		task_test(latches_exclude),
		task_test(a_mutex_is_held_across_waits),
		task_test(every_timer_fires_and_none_early),
		task_test(an_interrupt_ends_waits_until_it_is_cleared),
		task_test(termination_stays_and_spares_other_waits),
		task_test(a_deadline_interrupts_its_task),
		task_test(urgent_tasks_go_first),
		task_test(deferred_work_ends_the_turn),
		task_test(long_work_lets_timers_fire),
		task_test(options_choose_the_worker_and_the_stack),
		cmocka_unit_test(destroying_a_runtime_lets_detached_tasks_end),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
