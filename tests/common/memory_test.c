/* The SGA's heap, and the pools above it. */
#include <errno.h>
#include <sanitizer/asan_interface.h>

#include "common/hash.h"
#include "common/memory_state.h"
#include "common/sga.h"
#include "tests/support/support.h"

#define SLOTS 500

static void bins_rise_with_size(void **state)
{
	for (uint32_t units = 1; units < 100000; units++) {
		assert_in_range(bin_of(units + 1) - bin_of(units), 0, 1);
		assert_in_range(bin_round(units), units, units + units / 8);
		assert_int_equal(bin_of(bin_round(units) - 1) + 1, bin_of(bin_round(units)));
	}
	assert_true(bin_of(LARGEST_SGA_HEAP / PIECE_UNIT) < SGA_HEAP_BINS);
}

struct held {
	uint8_t *memory;
	size_t size;
};

static void free_after_checking(struct held *held, uint8_t mark)
{
	for (size_t i = 0; i < held->size; i += 7)
		assert_int_equal(held->memory[i], mark);
	memory_free(held->memory);
	*held = (struct held){0};
}

static void churn(void *argument)
{
	struct held *held = argument;
	uint64_t seed = task_id(task_current()) << 32;

	for (uint64_t step = 0; step < 20000; step++) {
		uint64_t draw = hash_integer(seed + step);
		size_t slot = draw % SLOTS;

		free_after_checking(&held[slot], (uint8_t)slot);
		held[slot].size = (draw >> 32) % ((size_t)4 << (draw >> 16) % 16);
		held[slot].memory = memory_allocate(
			MEMORY_UNSET + 1 + (draw >> 24) % (MEMORY_USE_COUNT - 1), held[slot].size);
		assert_int_equal((uintptr_t)held[slot].memory % _Alignof(max_align_t), 0);
		memset(held[slot].memory, (uint8_t)slot, held[slot].size);
	}
	memory_empty_worker_caches();
}

static void pieces_never_overlap_and_merge_again(void *argument)
{
	struct held held[2][SLOTS] = {0};
	struct task *tasks[2];

	assert_ok(memory_open());
	for (unsigned i = 0; i < 2; i++)
		tasks[i] = task_spawn(
			&(struct task_options){.placement = ON_CHOSEN_WORKER, .worker = i}, churn,
			held[i]);
	for (unsigned i = 0; i < 2; i++)
		task_join(tasks[i]);
	assert_true(stat_of_runtime(current_runtime(), STAT_LARGE_POOL_OVERFLOWS) > 0);
	for (size_t slot = 0; slot < SLOTS; slot++) {
		free_after_checking(&held[0][slot], (uint8_t)slot);
		free_after_checking(&held[1][slot], (uint8_t)slot);
	}
	memory_empty_worker_caches();

	struct memory *memory = current_runtime()->memory;

	assert_int_equal(memory->overflow, 0);
	for (enum place place = 0; place < IN_PROCESS; place++) {
		struct sga_heap *heap = &memory->heaps[place];

		assert_non_null(sga_heap_take(heap, heap->size / PIECE_UNIT - 1));
		for (enum memory_use use = 0; use < MEMORY_USE_COUNT; use++)
			assert_int_equal(memory_held(memory, place, use), 0);
	}
}

static void an_overdraft_is_the_statements_own(void *argument)
{
	assert_ok(memory_open());
	void *most = memory_allocate(MEMORY_SORTS, MIB - KIB);

	assert_ok(memory_check_lasting());
	assert_int_equal(memory_work_share(MIB), 64 * KIB);
	memory_free(memory_allocate(MEMORY_SESSIONS, 8 * KIB));
	assert_ok(memory_check());
	assert_sqlstate(memory_check_lasting(), "53200");
	memory_free(memory_allocate(MEMORY_SESSIONS, MIB));
	assert_sqlstate(memory_check(), "53200");
	memory_free(memory_allocate(MEMORY_SESSIONS, MIB));
	memory_begin_statement();
	assert_ok(memory_check_lasting());
	memory_free(most);

#ifdef __SANITIZE_ADDRESS__
	uint8_t *piece = memory_allocate(MEMORY_LOCKS, 40);

	assert_null(__asan_region_is_poisoned(piece, 40));
	assert_true(__asan_address_is_poisoned(piece - 1) &&
		    __asan_address_is_poisoned(piece + 40));
	memory_free(piece);
	assert_true(__asan_address_is_poisoned((uint8_t *)most + KIB));
#endif
}

/* An env whose addresses have no long run left. */
struct cramped_env {
	struct env_operations operations;
	const struct env_operations *real;
	unsigned ranges;
};

static struct error *map_short_ranges(struct env *env, size_t size, void **memory,
				      struct bytes *segments)
{
	struct cramped_env *cramped = CONTAINER_OF(env->operations, struct cramped_env, operations);

	if (size > 2 * MIB)
		return error_from_errno(ENOMEM, "no range so long");
	cramped->ranges++;
	return cramped->real->map_shared(env, size, memory, segments);
}

static struct error *reserve_and_fill(void *argument)
{
	const size_t areas[] = {2 * MIB, MIB, 2 * MIB};
	void *memory;

	TRY(sga_reserve(areas, ARRAY_SIZE(areas)));
	TRY(sga_allocate(SGA_LOG_BUFFER, "small", MIB, &memory));
	TRY(sga_allocate(SGA_BUFFER_CACHE, "first", 2 * MIB, &memory));
	return sga_allocate(SGA_BUFFER_CACHE, "second", 2 * MIB, &memory);
}

static void areas_go_apart_if_no_range_holds_them_all(void **state)
{
	struct parameters parameters;
	struct runtime *runtime;
	struct env *env;

	parameters_init(&parameters);
	assert_ok(real_env_create(&(struct real_env_options){0}, &env));
	struct cramped_env cramped = {*env->operations, env->operations};

	cramped.operations.map_shared = map_short_ranges;
	env->operations = &cramped.operations;
	assert_ok(runtime_create(env, 1, &parameters, &runtime));
	assert_ok(runtime_call(runtime, reserve_and_fill, NULL));
	assert_int_equal(cramped.ranges, 3);
	runtime_destroy(runtime);
	real_env_destroy(env);
}

static void run_with_small_pools(void **state)
{
	struct parameters parameters;

	parameters_init(&parameters);
	parameters.workers = 2;
	parameters.db_block_buffers = 64;
	parameters.shared_pool_size = parameters.large_pool_size = MIB;
	struct runtime *runtime = test_runtime_create(1, &parameters);

	test_run(runtime, (task_function *)*state, NULL);
	test_runtime_destroy(runtime);
}

#define pool_test(body)                                                                            \
	{                                                                                          \
#body, run_with_small_pools, NULL, NULL, (void *)(body)                            \
	}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(bins_rise_with_size),
		pool_test(pieces_never_overlap_and_merge_again),
		pool_test(an_overdraft_is_the_statements_own),
		cmocka_unit_test(areas_go_apart_if_no_range_holds_them_all),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
