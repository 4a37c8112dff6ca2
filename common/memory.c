#include "common/memory_state.h"

#include <sanitizer/asan_interface.h>

#include "common/sga.h"

#define AUTOMATIC_LARGE_POOL (256 * MIB)
/* A cached block has a lock element, a resource here, and a resource and a claim at its master. */
#define SHARED_POOL_PER_BUFFER 768
#define LARGEST_CACHED_UNITS 512
#define WORKER_CACHE (128 * KIB)
#define SMALL_STATEMENT (256 * KIB)
#define LEAST_WORK_SHARE (64 * KIB)

static struct memory *memory_of(const struct task *task)
{
	return task ? atomic_load_explicit(&task->worker->runtime->memory, memory_order_acquire)
		    : NULL;
}

/* ---- The workers' caches ---- */

TOUCHES_PIECES static void empty_cache(struct piece_cache *cache, struct sga_heap *heap)
{
	struct piece *all = NULL;

	if (cache->size == 0)
		return;
	for (unsigned bin = 0; bin < CACHED_BINS; bin++) {
		for (struct piece *piece; (piece = cache->bins[bin]); all = piece) {
			cache->bins[bin] = piece->next;
			piece->next = all;
		}
	}
	cache->size = 0;
	sga_heap_give(heap, all);
}

TOUCHES_PIECES static inline struct piece *take(struct piece_cache *cache, struct sga_heap *heap,
						uint32_t units)
{
	struct piece *piece = units <= LARGEST_CACHED_UNITS ? cache->bins[bin_of(units)] : NULL;

	if (LIKELY(piece)) {
		cache->bins[bin_of(units)] = piece->next;
		cache->size -= units * PIECE_UNIT;
		return piece;
	}
	piece = sga_heap_take(heap, units);
	if (piece || cache->size == 0)
		return piece;
	empty_cache(cache, heap);
	return sga_heap_take(heap, units);
}

/* ---- Allocating ---- */

static struct piece *take_by_aging(struct memory *memory, struct worker_memory *own, uint32_t units)
{
	struct sga_heap *heap = &memory->heaps[IN_SHARED_POOL];
	struct piece *piece = NULL;

	/* To make a large hole, nearly everything would have to go. */
	if (!memory->age_out || units > heap->size / PIECE_UNIT / 64)
		return NULL;
	while (!piece && memory->age_out(memory->aging_context))
		piece = take(&own->caches[IN_SHARED_POOL], heap, units);
	return piece;
}

static struct piece *take_from_process(uint32_t units)
{
	struct piece *piece = xmalloc((size_t)units * PIECE_UNIT);

	piece->owner = NULL;
	piece->units = units;
	return piece;
}

static struct piece *overflow(struct memory *memory, uint32_t units)
{
	size_t size = (size_t)units * PIECE_UNIT;

	stat_add(STAT_LARGE_POOL_OVERFLOWS, 1);
	if (atomic_fetch_add(&memory->overflow, size) + size > memory->allowed_overflow)
		running_task->overdraft += size;
	return take_from_process(units);
}

/* For when the pool of first choice, `*place`, is full. */
__attribute__((noinline)) static struct piece *
take_elsewhere(struct memory *memory, struct worker_memory *own, uint32_t units, enum place *place)
{
	if (*place == IN_SHARED_POOL) {
		struct piece *piece = take_by_aging(memory, own, units);

		if (piece)
			return piece;
		stat_add(STAT_SHARED_POOL_OVERFLOWS, 1);
		*place = IN_LARGE_POOL;
		piece = take(&own->caches[*place], &memory->heaps[*place], units);
		if (piece)
			return piece;
	}
	*place = IN_PROCESS;
	return overflow(memory, units);
}

TOUCHES_PIECES void *memory_allocate(enum memory_use use, size_t size)
{
	ASSERT(use != MEMORY_UNSET && size < 2 * LARGEST_SGA_HEAP);
	uint32_t units = DIVIDE_UP(PIECE_HEADER + size, PIECE_UNIT);
	struct task *task = running_task;
	struct memory *memory = memory_of(task);

	if (!memory)
		return (uint8_t *)take_from_process(units) + PIECE_HEADER;
	if (units <= LARGEST_CACHED_UNITS)
		units = bin_round(units);

	struct worker_memory *own = &memory->workers[task->worker->index];
	enum place place = use < MEMORY_SESSIONS ? IN_SHARED_POOL : IN_LARGE_POOL;
	struct piece *piece = take(&own->caches[place], &memory->heaps[place], units);

	if (UNLIKELY(!piece))
		piece = take_elsewhere(memory, own, units, &place);
	piece->owner = &memory->accounts[place][use];
	counter_add(&own->held[place][use], (int64_t)units * PIECE_UNIT);
	if (place != IN_PROCESS) {
		ASAN_POISON_MEMORY_REGION(piece, (size_t)units * PIECE_UNIT);
		ASAN_UNPOISON_MEMORY_REGION(&piece->next, size);
	}
	return (uint8_t *)piece + PIECE_HEADER;
}

void *memory_zeroed(enum memory_use use, size_t size)
{
	return memset(memory_allocate(use, size), 0, size);
}

/* `own` is NULL on a thread that is no worker of this runtime. */
TOUCHES_PIECES static void give(struct memory *memory, struct worker_memory *own, enum place place,
				struct piece *piece)
{
	size_t size = (size_t)piece->units * PIECE_UNIT;

	ASAN_POISON_MEMORY_REGION(piece, size);
	/* A second free finds no account, and fails an assertion. */
	piece->owner = piece;
	if (!own || piece->units > LARGEST_CACHED_UNITS) {
		piece->next = NULL;
		sga_heap_give(&memory->heaps[place], piece);
		return;
	}
	struct piece_cache *cache = &own->caches[place];

	piece->next = cache->bins[bin_of(piece->units)];
	cache->bins[bin_of(piece->units)] = piece;
	cache->size += size;
	if (UNLIKELY(cache->size > memory->cache_limits[place]))
		empty_cache(cache, &memory->heaps[place]);
}

TOUCHES_PIECES void memory_free(void *contents)
{
	if (!contents)
		return;
	struct piece *piece = (void *)((uint8_t *)contents - PIECE_HEADER);
	struct account *account = piece->owner;

	ASSERT(piece->owner != piece);
	if (!account) {
		free(piece);
		return;
	}
	struct memory *memory = account->memory;
	struct task *task = running_task;
	struct worker_memory *own =
		memory_of(task) == memory ? &memory->workers[task->worker->index] : NULL;
	int64_t size = (int64_t)piece->units * PIECE_UNIT;

	if (LIKELY(own))
		counter_add(&own->held[account->place][account->use], -size);
	else
		atomic_fetch_add(&account->freed_elsewhere, size);
	if (LIKELY(account->place != IN_PROCESS)) {
		give(memory, own, account->place, piece);
		return;
	}
	atomic_fetch_sub(&memory->overflow, size);
	free(piece);
}

/* ---- Statements ---- */

void memory_begin_statement(void)
{
	this_task()->overdraft = 0;
}

static struct error *check_overdraft(size_t allowed)
{
	struct task *task = running_task;

	if (LIKELY(!task || task->overdraft <= allowed))
		return NULL;
	task->overdraft = 0;
	stat_add(STAT_OUT_OF_MEMORY, 1);
	struct error *error = error_new("53200", "out of memory");

	error_detail(error, "The large pool of instance %u, of %zu kB, is full.",
		     current_instance(), memory_of(task)->heaps[IN_LARGE_POOL].size / KIB);
	return error_hint(error, "v$sgastat shows what fills it. Free that, or raise "
				 "large_pool_size.");
}

struct error *memory_check(void)
{
	return check_overdraft(SMALL_STATEMENT);
}

struct error *memory_check_lasting(void)
{
	return check_overdraft(0);
}

/* As each takes a part of what is left, any number of them together leave some. */
size_t memory_work_share(size_t wanted)
{
	const struct memory *memory = memory_of(running_task);

	if (!memory || memory->allowed_overflow > 0)
		return wanted;
	const struct sga_heap *heap = &memory->heaps[IN_LARGE_POOL];
	size_t left = heap->size - atomic_load_explicit(&heap->used, memory_order_relaxed);

	return MIN(wanted, MAX(left / 4, LEAST_WORK_SHARE));
}

/* ---- Life ---- */

static size_t host_memory(void)
{
	return current_env()->memory_size ? current_env()->memory_size : 2 * LARGEST_SGA_HEAP;
}

size_t memory_shared_pool_size(void)
{
	const struct parameters *parameters = current_parameters();
	size_t size = MIN(parameters->shared_pool_size, host_memory() / 2) +
		      (size_t)parameters->db_block_buffers * SHARED_POOL_PER_BUFFER;

	return ROUND_UP(MIN(size, LARGEST_SGA_HEAP), SGA_PAGE);
}

size_t memory_large_pool_size(void)
{
	size_t size = current_parameters()->large_pool_size;

	return size ? ROUND_UP(MAX(size, MIB), SGA_PAGE) : AUTOMATIC_LARGE_POOL;
}

static struct error *open_heap(struct memory *memory, enum place place, size_t size)
{
	bool is_shared = place == IN_SHARED_POOL;
	size_t workers = runtime_worker_count(current_runtime()) + 1;
	void *area;

	TRY(sga_allocate(is_shared ? SGA_SHARED_POOL : SGA_LARGE_POOL, NULL, size, &area));
	sga_heap_init(&memory->heaps[place], is_shared ? LATCH_SHARED_POOL : LATCH_LARGE_POOL, area,
		      size);
	memory->cache_limits[place] = MIN(WORKER_CACHE, size / 16 / workers);
	return NULL;
}

struct error *memory_open(void)
{
	struct runtime *runtime = current_runtime();
	unsigned workers = runtime_worker_limit(runtime);
	void *state;

	ASSERT(!runtime->memory);
	TRY(sga_allocate(SGA_FIXED, "pool headers",
			 sizeof(struct memory) + workers * sizeof(struct worker_memory), &state));
	struct memory *memory = state;

	memory->worker_count = workers;
	if (current_parameters()->large_pool_size == 0)
		memory->allowed_overflow = host_memory() / 4 * 3;
	for (enum place place = 0; place < PLACE_COUNT; place++) {
		for (enum memory_use use = 0; use < MEMORY_USE_COUNT; use++)
			memory->accounts[place][use] =
				(struct account){.memory = memory, .place = place, .use = use};
	}
	TRY(open_heap(memory, IN_SHARED_POOL, memory_shared_pool_size()));
	TRY(open_heap(memory, IN_LARGE_POOL, memory_large_pool_size()));
	runtime->memory = memory;
	return NULL;
}

void memory_set_aging(bool (*age_out)(void *context), void *context)
{
	struct memory *memory = memory_of(running_task);

	if (!memory)
		return;
	memory->age_out = age_out;
	memory->aging_context = context;
}

void memory_empty_worker_caches(void)
{
	struct memory *memory = memory_of(running_task);

	for (enum place place = 0; memory && place < IN_PROCESS; place++)
		empty_cache(&memory->workers[running_task->worker->index].caches[place],
			    &memory->heaps[place]);
}

int64_t memory_held(const struct memory *memory, enum place place, enum memory_use use)
{
	int64_t sum = -counter_read(&memory->accounts[place][use].freed_elsewhere);

	for (unsigned i = 0; i < memory->worker_count; i++)
		sum += counter_read(&memory->workers[i].held[place][use]);
	return MAX(sum, 0);
}

/* LeakSanitizer cannot see into the pools, so its builds look for leaks here. */
void memory_close(struct memory *memory)
{
#ifdef __SANITIZE_ADDRESS__
	for (enum place place = 0; memory && place < IN_PROCESS; place++) {
		for (enum memory_use use = 0; use < MEMORY_USE_COUNT; use++)
			ASSERT(memory_held(memory, place, use) == 0);
		ASAN_UNPOISON_MEMORY_REGION(memory->heaps[place].memory, memory->heaps[place].size);
	}
#endif
}
