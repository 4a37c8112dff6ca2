/* A latch spins briefly, since most are held for less than a sleep would cost, and then sleeps. */
#include "common/latch.h"

#include <linux/futex.h>
#include <sys/syscall.h>
#include <unistd.h>

#include "common/scheduler.h"

#define SPINS 100

enum {
	FREE,
	HELD,
	HELD_WITH_SLEEPERS,
};

void latch_init(struct latch *latch, enum latch_class class)
{
	atomic_init(&latch->state, FREE);
	latch->class = class;
}

static bool take(struct latch *latch)
{
	uint32_t expected = FREE;

	return atomic_compare_exchange_strong_explicit(&latch->state, &expected, HELD,
						       memory_order_acquire, memory_order_relaxed);
}

static void relax_processor(void)
{
#if defined(__x86_64__)
	__builtin_ia32_pause();
#elif defined(__aarch64__)
	__asm__ volatile("yield");
#endif
}

/* Returns how often it slept. */
static int64_t contend(struct latch *latch)
{
	int64_t sleeps = 0;

	for (int spin = 0; spin < SPINS; spin++) {
		relax_processor();
		if (!latch_is_held(latch) && take(latch))
			return 0;
	}
	for (; atomic_exchange(&latch->state, HELD_WITH_SLEEPERS) != FREE; sleeps++)
		syscall(SYS_futex, &latch->state, FUTEX_WAIT_PRIVATE, HELD_WITH_SLEEPERS, NULL);
	return sleeps;
}

static void count_get(struct task *task, const struct latch *latch)
{
	task->latches_held++;
	counter_add(&task->worker->latches[latch->class].gets, 1);
}

void latch_acquire(struct latch *latch)
{
	struct task *task = running_task;

	if (task && UNLIKELY(task->worker->preempt) && task->latches_held == 0)
		task->worker->preempt(task->worker->runtime->env);
	if (UNLIKELY(!take(latch))) {
		/* An env that preempts has one thread, so nobody could release it. */
		ASSERT(!task || !task->worker->preempt);
		int64_t sleeps = contend(latch);

		if (task) {
			counter_add(&task->worker->latches[latch->class].misses, 1);
			counter_add(&task->worker->latches[latch->class].sleeps, sleeps);
		}
	}
	if (task)
		count_get(task, latch);
}

bool latch_try_acquire(struct latch *latch)
{
	if (!take(latch))
		return false;
	if (running_task)
		count_get(running_task, latch);
	return true;
}

void latch_release(struct latch *latch)
{
	if (running_task)
		running_task->latches_held--;
	uint32_t state = atomic_exchange_explicit(&latch->state, FREE, memory_order_release);

	ASSERT(state != FREE);
	if (UNLIKELY(state == HELD_WITH_SLEEPERS))
		syscall(SYS_futex, &latch->state, FUTEX_WAKE_PRIVATE, 1);
}

bool latch_is_held(const struct latch *latch)
{
	return atomic_load_explicit(&latch->state, memory_order_relaxed) != FREE;
}
