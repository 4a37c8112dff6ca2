/*
 * A worker's thread and its libevent base. The wake-up counter and the timer are edge-triggered, so
 * neither ever needs reading.
 */
#include <errno.h>
#include <event2/event.h>
#include <signal.h>
#include <sys/eventfd.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "common/real/real.h"
#include "common/scheduler.h"

struct env_thread {
	struct list link;
	pthread_t handle;
	void (*body)(void *argument);
	void *argument;
	struct event_base *base;
	struct event *wake;
	struct event *timer;
	nanoseconds timer_deadline;
	struct uring *ring;
	bool ring_was_tried;
};

/* Signals meant for the process are left to the main thread. */
int real_create_thread(pthread_t *handle, const char *name, void *(*body)(void *), void *argument)
{
	static const int faults[] = {SIGSEGV, SIGBUS, SIGFPE, SIGILL, SIGABRT};
	sigset_t blocked, before;

	sigfillset(&blocked);
	for (size_t i = 0; i < ARRAY_SIZE(faults); i++)
		sigdelset(&blocked, faults[i]);
	pthread_sigmask(SIG_SETMASK, &blocked, &before);
	int number = pthread_create(handle, NULL, body, argument);
	pthread_sigmask(SIG_SETMASK, &before, NULL);
	if (number == 0)
		pthread_setname_np(*handle, name);
	return number;
}

static void on_wake(evutil_socket_t descriptor, short events, void *argument)
{
	/* Ending the poll is all that it is for. */
}

static void on_timer(evutil_socket_t descriptor, short events, void *argument)
{
	struct env_thread *thread = argument;

	thread->timer_deadline = NO_DEADLINE;
}

static struct event *watch(struct env_thread *thread, int descriptor, event_callback_fn callback)
{
	if (descriptor < 0)
		return NULL;
	struct event *event =
		event_new(thread->base, descriptor, EV_READ | EV_ET | EV_PERSIST, callback, thread);
	if (event && event_add(event, NULL) == 0)
		return event;
	if (event)
		event_free(event);
	close(descriptor);
	return NULL;
}

static void unwatch(struct event *event)
{
	if (!event)
		return;
	int descriptor = event_get_fd(event);
	event_free(event);
	close(descriptor);
}

static bool create_loop(struct env_thread *thread)
{
	struct event_config *config = event_config_new();

	if (!config)
		return false;
	event_config_require_features(config, EV_FEATURE_ET | EV_FEATURE_EARLY_CLOSE);
	event_config_set_flag(config, EVENT_BASE_FLAG_IGNORE_ENV | EVENT_BASE_FLAG_NO_CACHE_TIME);
	thread->base = event_base_new_with_config(config);
	event_config_free(config);
	if (!thread->base)
		return false;
	thread->wake = watch(thread, eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK), on_wake);
	thread->timer = watch(thread, timerfd_create(CLOCK_MONOTONIC, TFD_CLOEXEC | TFD_NONBLOCK),
			      on_timer);
	return thread->wake && thread->timer;
}

static void *thread_main(void *argument)
{
	struct env_thread *thread = argument;

	thread->body(thread->argument);
	return NULL;
}

struct error *real_thread_start(struct env *env, const char *name, void (*body)(void *),
				void *argument, struct env_thread **started)
{
	struct env_thread *thread = NEW(struct env_thread);

	*thread = (struct env_thread){
		.body = body, .argument = argument, .timer_deadline = NO_DEADLINE};
	list_push_back(&real_env_of(env)->threads, &thread->link);
	if (!create_loop(thread))
		return error_from_errno(errno, "could not create an event loop");
	*started = thread;
	int number = real_create_thread(&thread->handle, name, thread_main, thread);
	if (number == 0)
		return NULL;
	*started = NULL;
	return error_from_errno(number, "could not start a thread");
}

void real_thread_poll(struct env_thread *thread, nanoseconds deadline)
{
	bool sleep = deadline != POLL_WITHOUT_SLEEP;

	/* A timer that is set too early costs one idle turn, which is less than moving it each
	 * time. */
	if (sleep && deadline < thread->timer_deadline) {
		struct itimerspec setting = {.it_value = {deadline / SECOND, deadline % SECOND}};

		timerfd_settime(event_get_fd(thread->timer), TFD_TIMER_ABSTIME, &setting, NULL);
		thread->timer_deadline = deadline;
	}
	int result = event_base_loop(thread->base, EVLOOP_ONCE | (sleep ? 0 : EVLOOP_NONBLOCK));
	ASSERT(result >= 0);
}

void real_thread_wake(struct env_thread *thread)
{
	eventfd_write(event_get_fd(thread->wake), 1);
}

/* Another worker may still be about to wake it, so it is freed only with the env. */
void real_thread_join(struct env_thread *thread)
{
	pthread_join(thread->handle, NULL);
}

void real_threads_destroy(struct real_env *real)
{
	LIST_FOR_EACH_SAFE(thread, &real->threads, struct env_thread, link) {
		uring_destroy(thread->ring);
		unwatch(thread->wake);
		unwatch(thread->timer);
		if (thread->base)
			event_base_free(thread->base);
		free(thread);
	}
}

struct event_base *real_current_base(void)
{
	return this_task()->worker->thread->base;
}

struct uring *real_current_uring(void)
{
	struct env_thread *thread = this_task()->worker->thread;

	if (!thread->ring_was_tried)
		thread->ring = uring_create(thread->base);
	thread->ring_was_tried = true;
	return thread->ring;
}

struct readiness {
	struct latch latch;
	struct wait_queue waiter;
};

static void on_ready(evutil_socket_t descriptor, short events, void *argument)
{
	struct readiness *readiness = argument;

	latch_acquire(&readiness->latch);
	wake_all(&readiness->waiter);
	latch_release(&readiness->latch);
}

enum wake_reason real_wait_for_descriptor(int descriptor, short events, const struct wait *wait)
{
	struct readiness readiness = {0};
	struct event *event =
		event_new(real_current_base(), descriptor, events, on_ready, &readiness);
	enum wake_reason reason = WAKE_SIGNALLED;

	ASSERT(event);
	/* A descriptor that cannot be watched counts as ready: using it will tell why. */
	if (event_add(event, NULL) == 0) {
		latch_acquire(&readiness.latch);
		reason = wait_for(&readiness.waiter, &readiness.latch, wait);
		latch_release(&readiness.latch);
	}
	event_free(event);
	return reason;
}

enum wake_reason real_wait_readable(int descriptor, const struct wait *wait)
{
	return real_wait_for_descriptor(descriptor, EV_READ, wait);
}
