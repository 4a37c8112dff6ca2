/* Helper threads for system calls that block, so that workers never do. */
#include "common/log.h"
#include "common/real/real.h"
#include "common/runtime.h"

void job_batch_init(struct job_batch *batch, size_t count)
{
	*batch = (struct job_batch){.unfinished = count};
	latch_init(&batch->latch, LATCH_IO_QUEUE);
}

void job_batch_await(struct job_batch *batch, const struct wait *wait)
{
	latch_acquire(&batch->latch);
	while (batch->unfinished > 0)
		wait_for(&batch->waiter, &batch->latch, wait);
	latch_release(&batch->latch);
}

void job_finish(struct job *job)
{
	struct job_batch *batch = job->batch;

	latch_acquire(&batch->latch);
	if (--batch->unfinished == 0)
		wake_all(&batch->waiter);
	latch_release(&batch->latch);
}

void pool_init(struct pool *pool, const char *name)
{
	pool->name = name;
	pthread_mutex_init(&pool->mutex, NULL);
	pthread_cond_init(&pool->work, NULL);
	list_init(&pool->jobs);
}

void pool_destroy(struct pool *pool)
{
	pthread_mutex_lock(&pool->mutex);
	pool->stopping = true;
	pthread_cond_broadcast(&pool->work);
	pthread_mutex_unlock(&pool->mutex);
	for (size_t i = 0; i < pool->thread_count; i++)
		pthread_join(pool->threads[i], NULL);
	pthread_cond_destroy(&pool->work);
	pthread_mutex_destroy(&pool->mutex);
}

/* NULL when the pool stops. */
static struct job *take_job(struct pool *pool)
{
	pthread_mutex_lock(&pool->mutex);
	while (pool->queued == 0 && !pool->stopping)
		pthread_cond_wait(&pool->work, &pool->mutex);
	struct job *job = LIST_POP_FRONT(&pool->jobs, struct job, link);
	if (job) {
		pool->queued--;
		pool->idle--;
	}
	pthread_mutex_unlock(&pool->mutex);
	return job;
}

static void *pool_main(void *argument)
{
	struct pool *pool = argument;
	struct job *job;

	while ((job = take_job(pool))) {
		job->result = job->run(job);
		/* Idle before the task goes on, or its next job would start another thread. */
		pthread_mutex_lock(&pool->mutex);
		pool->idle++;
		pthread_mutex_unlock(&pool->mutex);
		job_finish(job);
	}
	return NULL;
}

static void submit(struct pool *pool, struct list *jobs, size_t count, size_t most_threads)
{
	pthread_mutex_lock(&pool->mutex);
	list_splice(&pool->jobs, jobs);
	pool->queued += count;
	while (pool->idle < pool->queued && pool->thread_count < most_threads &&
	       real_create_thread(&pool->threads[pool->thread_count], pool->name, pool_main,
				  pool) == 0) {
		pool->thread_count++;
		pool->idle++;
	}
	if (pool->thread_count == 0)
		fatal("could not start a thread for %s", pool->name);
	size_t to_wake = MIN(count, pool->idle);
	pthread_mutex_unlock(&pool->mutex);
	while (to_wake-- > 0)
		pthread_cond_signal(&pool->work);
}

void run_jobs(struct list *jobs, bool urgent, const struct wait *wait)
{
	struct real_env *real = real_env_of(current_env());
	struct job_batch batch;
	size_t count = 0;

	LIST_FOR_EACH(job, jobs, struct job, link) {
		job->batch = &batch;
		count++;
	}
	job_batch_init(&batch, count);
	if (urgent)
		submit(&real->urgent, jobs, count, MOST_POOL_THREADS);
	else
		submit(&real->bulk, jobs, count, current_parameters()->io_threads);
	job_batch_await(&batch, wait);
}

int run_job(struct job *job, bool urgent, enum wait_event event)
{
	struct list jobs;

	list_init(&jobs);
	list_push_back(&jobs, &job->link);
	run_jobs(&jobs, urgent, &(struct wait){.event = event});
	return job->result;
}
