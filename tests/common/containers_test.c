/* What needs no runtime: errors, sets, lists, hashes, arenas and buffers. */
#include <errno.h>

#include "common/arena.h"
#include "common/hash.h"
#include "tests/support/support.h"

struct item {
	int key;
	struct list link;
	struct hash_link hash_link;
};

static void errors_carry_their_parts(void **state)
{
	struct error *error = error_from_errno(ENOSPC, "could not grow %s", "image");

	error_hint(error_detail(error_prefix(error, "table %d", 7), "%d%%", 100), "Make room.");
	struct error *copy = error_copy(error);
	assert_ptr_equal(error_first(copy, error), copy);
	assert_string_equal(copy->message,
			    "table 7: could not grow image: No space left on device");
	assert_string_equal(copy->detail, "100%");
	assert_string_equal(copy->hint, "Make room.");
	assert_int_equal(copy->number, ENOSPC);
	assert_false(error_is(NULL, "53100"));
	assert_sqlstate(error_first(NULL, copy), "53100");
}

static void instance_sets_reach_both_ends(void **state)
{
	instance_set set = instance_bit(1) | instance_bit(7) | instance_bit(64);

	assert_string_equal(instance_set_format(set).text, "1,7,64");
	assert_string_equal(instance_set_format(0).text, "");
	assert_int_equal(strlen(instance_set_format(UINT64_MAX).text), 9 + 55 * 2 + 63);
	assert_false(instance_set_has(UINT64_MAX, 65));
}

static void lists_keep_order_through_removal_and_splice(void **state)
{
	struct item items[6] = {0};
	struct list first, second;
	int digits = 0;

	list_init(&first);
	list_init(&second);
	for (int i = 0; i < 6; i++) {
		items[i].key = i + 1;
		list_push_back(i < 3 ? &first : &second, &items[i].link);
	}
	list_splice(&first, &second);
	LIST_FOR_EACH_SAFE(item, &first, struct item, link) {
		if (item->key % 2 == 0)
			list_remove(&item->link);
	}
	LIST_FOR_EACH(item, &first, struct item, link)
		digits = 10 * digits + item->key;
	assert_int_equal(digits, 135);
	assert_false(list_is_linked(&items[1].link));
	assert_null(LIST_POP_FRONT(&second, struct item, link));
	assert_ptr_equal(LIST_BACK(&first, struct item, link), &items[4]);
}

static void checksums_match_the_published_values(void **state)
{
	assert_int_equal(crc32c("123456789", 9), 0xe3069283);
	assert_int_equal(crc32c_extend(crc32c("1234", 4), "56789", 5), 0xe3069283);
	assert_int_equal(hash_bytes("", 0), 0x2d06800538d394c2);
}

static void hash_tables_survive_growth_and_collisions(void **state)
{
	struct item *items = xcalloc(1000, sizeof(*items));
	struct hash_table table = {0};

	assert_null(hash_table_find(&table, 1));
	for (int i = 0; i < 1000; i++) {
		items[i].key = i;
		hash_table_insert(&table, &items[i].hash_link, hash_integer(i / 4));
	}
	HASH_FOR_EACH(item, &table, struct item, hash_link) {
		if (item->key % 4 == 0)
			hash_table_remove(&table, &item->hash_link);
	}
	assert_int_equal(table.count, 750);
	for (int group = 0; group < 250; group++) {
		int sum = 0;

		HASH_FOR_EACH_MATCH(item, &table, hash_integer(group), struct item, hash_link)
			sum += item->key;
		assert_int_equal(sum, 12 * group + 6);
	}
	hash_table_destroy(&table);
	free(items);
}

static void arenas_release_to_a_mark(void **state)
{
	struct arena arena = {0};
	char *kept = arena_printf(&arena, "%0300d", 7);
	struct arena_mark mark = arena_mark(&arena);
	size_t size = arena.size;

	for (size_t piece = 0; piece < MIB; piece = 2 * piece + 1) {
		void *memory = arena_alloc(&arena, piece);

		assert_int_equal((uintptr_t)memory % 16, 0);
		memset(memory, 0xff, piece);
	}
	arena_release(&arena, mark);
	assert_int_equal(arena.size, size);
	assert_int_equal(strlen(kept), 300);
	assert_int_equal(ARENA_ARRAY(&arena, int, 5000)[4999], 0);
	arena_reset(&arena);
	assert_int_equal(arena.size, 0);
	arena_destroy(&arena);
}

static void arenas_use_a_borrowed_buffer_first(void **state)
{
	char buffer[257];
	struct arena arena;

	arena_init_buffer(&arena, buffer + 1, sizeof(buffer) - 1);
	char *inside = arena_strndup(&arena, "abcdef", 3);
	assert_in_range((uintptr_t)inside, (uintptr_t)buffer, (uintptr_t)buffer + 250);
	memset(arena_alloc(&arena, 1000), 1, 1000);
	assert_string_equal(inside, "abc");
	arena_reset(&arena);
	assert_ptr_equal(arena_alloc(&arena, 1), inside);
	arena_destroy(&arena);
}

static void buffers_outgrow_borrowed_memory(void **state)
{
	char memory[8];
	struct bytes bytes = bytes_over(memory, sizeof(memory));

	bytes_append_be32(&bytes, 0x61626364);
	bytes_append_le16(&bytes, 0x6665);
	assert_ptr_equal(bytes.data, memory);
	bytes_printf(&bytes, "%s-%d", "long enough", 42);
	bytes_consume(&bytes, 1);
	assert_string_equal(bytes_text(&bytes), "bcdeflong enough-42");
	assert_true(slice_compare(slice_of_text("bcd"), bytes_slice(&bytes)) < 0);
	bytes_destroy(&bytes);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(errors_carry_their_parts),
		cmocka_unit_test(instance_sets_reach_both_ends),
		cmocka_unit_test(lists_keep_order_through_removal_and_splice),
		cmocka_unit_test(checksums_match_the_published_values),
		cmocka_unit_test(hash_tables_survive_growth_and_collisions),
		cmocka_unit_test(arenas_release_to_a_mark),
		cmocka_unit_test(arenas_use_a_borrowed_buffer_first),
		cmocka_unit_test(buffers_outgrow_borrowed_memory),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
