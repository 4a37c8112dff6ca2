/* The protocol, told as stories. Instance 3 masters everything while it lives. */
#include "dlm/wire.h"
#include "tests/dlm/network.h"

#define BLOCK RESOURCE("BL", 1, 7)
#define TABLE RESOURCE("TM", 5, 0)
#define USER RESOURCE("UL", 1, 0)
#define OTHER_USER RESOURCE("UL", 2, 0)
#define THIRD_USER RESOURCE("UL", 3, 0)

struct lock {
	struct dlm_lock lock;
	struct lock_details details;
	struct lock_table *table;
	struct dlm_answer answer;
	unsigned answers;
	bool yields; /* converts down inside a BAST */
};

struct story {
	struct network network;
	struct enqueue_type table_type, user_type;
	struct lock locks[16];
	size_t lock_count;
	unsigned invalidations;
	int64_t clock;
	uint32_t alternatives; /* of the next requests */
};

static void on_aast(struct dlm_lock *dlm_lock, struct dlm_answer answer)
{
	struct lock *lock = CONTAINER_OF(dlm_lock, struct lock, lock);

	lock->answer = answer;
	lock->answers++;
}

static enum lock_mode on_bast(struct dlm_lock *lock, enum lock_mode held, enum lock_mode wanted,
			      instance_id asker)
{
	return CONTAINER_OF(lock, struct lock, lock)->yields ? LOCK_NL : held;
}

static void count_invalidation(void *context, struct resource_name name)
{
	((struct story *)context)->invalidations++;
}

static int begin(void **state)
{
	struct story *story = NEW(struct story);

	network_init(&story->network, 3);
	story->network.tracing = true;
	story->table_type = (struct enqueue_type){
		.cached = true, .invalidate = count_invalidation, .context = story};
	story->user_type.value_block = true;
	*state = story;
	return 0;
}

static int end(void **state)
{
	struct story *story = *state;

	network_destroy(&story->network);
	free(story);
	return 0;
}

static void assert_trace(struct story *story, const char *expected)
{
	network_settle(&story->network);
	assert_string_equal(bytes_text(&story->network.trace), expected);
	story->network.trace.size = 0;
}

static void skip_trace(struct story *story)
{
	network_settle(&story->network);
	story->network.trace.size = 0;
}

static void convert_up(struct story *story, struct lock *lock, enum lock_mode mode, unsigned flags)
{
	lock->details.party.since = ++story->clock;
	lock->details.party.alternatives = story->alternatives;
	owner_request(lock->table, &lock->lock, mode, flags);
}

/* Each instance has one session, whose sid is ten times its number. */
static struct lock *request(struct story *story, instance_id instance, struct resource_name name,
			    enum lock_mode mode, unsigned flags)
{
	static const struct dlm_callbacks callbacks = {on_aast, on_bast};
	struct lock *lock = &story->locks[story->lock_count++];

	assert_true(story->lock_count <= ARRAY_SIZE(story->locks));
	dlm_lock_init(&lock->lock, name, &callbacks);
	lock->table = table_of(&story->network, instance);
	lock->details.type = name.type[0] == 'T' ? &story->table_type : &story->user_type;
	lock->details.party.sid = 10 * instance;
	if (!resource_is_block(name))
		lock->lock.details = &lock->details;
	convert_up(story, lock, mode, flags);
	return lock;
}

static struct lock *hold(struct story *story, instance_id instance, struct resource_name name,
			 enum lock_mode mode)
{
	struct lock *lock = request(story, instance, name, mode, 0);

	skip_trace(story);
	assert_int_equal(lock->lock.held, mode);
	return lock;
}

static struct lock *queue(struct story *story, instance_id instance, struct resource_name name,
			  enum lock_mode mode)
{
	struct lock *lock = request(story, instance, name, mode, 0);

	skip_trace(story);
	assert_int_equal(lock->lock.wanted, mode);
	return lock;
}

static void convert_down(struct lock *lock, enum lock_mode mode)
{
	owner_convert_down(lock->table, &lock->lock, mode);
}

static void release(struct lock *lock)
{
	owner_release(lock->table, &lock->lock);
}

static void reconfigure(struct story *story, instance_set members)
{
	network_fail(&story->network, members);
	network_rebuild(&story->network);
	network_thaw(&story->network);
	skip_trace(story);
}

/* ---- Block locks ---- */

static void a_ping_runs_from_bast_to_aast(void **state)
{
	struct story *story = *state;
	struct lock *holder = hold(story, 2, BLOCK, LOCK_EX);
	struct lock *waiter = request(story, 1, BLOCK, LOCK_EX, 0);

	assert_trace(story, "1>3 request BL:1:7 EX\n"
			    "3>2 bast    BL:1:7 EX\n");
	convert_down(holder, LOCK_NL);
	assert_trace(story, "2>3 convert BL:1:7 NL\n"
			    "3>1 aast    BL:1:7 EX\n");
	assert_int_equal(waiter->answer.mode, LOCK_EX);
}

static void a_local_lock_sends_nothing_and_leaves_nothing(void **state)
{
	struct story *story = *state;
	struct lock *first = request(story, 3, BLOCK, LOCK_EX, 0);

	first->yields = true;

	struct lock *second = request(story, 3, BLOCK, LOCK_EX, 0);

	assert_int_equal(first->lock.held, LOCK_NL);
	assert_int_equal(second->lock.held, LOCK_EX);
	release(first);
	release(second);
	assert_trace(story, "");
	assert_null(table_find(first->table, BLOCK));
}

static void all_pairs_of_modes_follow_the_matrix(void **state)
{
	static const char *const matrix[] = {"",       "yyyyyy", "yyyyy-", "yyy---",
					     "yy-y--", "yy----", "y-----"};
	struct story *story = *state;

	for (enum lock_mode held = LOCK_NL; held <= LOCK_EX; held++) {
		for (enum lock_mode asked = LOCK_NL; asked <= LOCK_EX; asked++) {
			struct lock *holder = hold(story, 1, USER, held);
			struct lock *asker = request(story, 2, USER, asked, DLM_NO_WAIT);

			skip_trace(story);
			assert_int_equal(asker->answer.outcome,
					 matrix[held][asked - 1] == 'y' ? DLM_GRANTED : DLM_BUSY);
			release(holder);
			release(asker);
			story->lock_count = 0;
		}
	}
}

static void sharers_queue_behind_an_exclusive_request(void **state)
{
	struct story *story = *state;
	struct lock *reader = hold(story, 1, BLOCK, LOCK_PR);
	struct lock *writer = queue(story, 2, BLOCK, LOCK_EX);
	struct lock *late_reader = queue(story, 3, BLOCK, LOCK_PR);

	release(reader);
	assert_trace(story, "1>3 convert BL:1:7 --\n"
			    "3>2 aast    BL:1:7 EX\n"
			    "3>2 bast    BL:1:7 PR\n");
	convert_down(writer, LOCK_PR);
	skip_trace(story);
	assert_int_equal(late_reader->lock.held, LOCK_PR);
}

static void a_conversion_goes_before_a_new_request(void **state)
{
	struct story *story = *state;
	struct lock *converter = hold(story, 1, USER, LOCK_CR);
	struct lock *holder = hold(story, 2, USER, LOCK_PW);
	struct lock *newcomer = queue(story, 3, USER, LOCK_PW);

	convert_up(story, converter, LOCK_PW, 0);
	skip_trace(story);
	release(holder);
	skip_trace(story);
	assert_int_equal(converter->lock.held, LOCK_PW);
	assert_int_equal(newcomer->lock.held, LOCK_NONE);
}

static void the_second_upgrader_gives_up_its_share(void **state)
{
	struct story *story = *state;
	struct lock *first = hold(story, 1, BLOCK, LOCK_PR);
	struct lock *second = hold(story, 2, BLOCK, LOCK_PR);

	convert_up(story, first, LOCK_EX, 0);
	convert_up(story, second, LOCK_EX, 0);
	assert_trace(story, "1>3 request BL:1:7 EX\n"
			    "2>3 request BL:1:7 EX\n"
			    "3>2 bast    BL:1:7 EX\n");
	convert_down(second, LOCK_NL);
	assert_trace(story, "2>3 convert BL:1:7 NL\n"
			    "3>1 aast    BL:1:7 EX\n"
			    "3>1 bast    BL:1:7 EX\n");
	convert_down(first, LOCK_NL);
	skip_trace(story);
	assert_int_equal(second->lock.held, LOCK_EX);
}

static void a_reader_is_told_who_holds_the_block(void **state)
{
	struct story *story = *state;

	hold(story, 2, BLOCK, LOCK_EX);

	struct lock *reader = request(story, 1, BLOCK, LOCK_PR, DLM_REPORT_HOLDER);

	assert_trace(story, "1>3 request BL:1:7 PR\n"
			    "3>1 aast    BL:1:7 PR held exclusively\n");
	assert_int_equal(reader->answer.holder, 2);
	assert_null(table_find(reader->table, BLOCK));
}

static void a_cancel_that_crosses_the_grant_undoes_it(void **state)
{
	struct story *story = *state;
	struct lock *lock = request(story, 1, BLOCK, LOCK_EX, 0);

	network_deliver(&story->network, 1, 3);
	assert_true(owner_cancel(lock->table, &lock->lock));
	assert_trace(story, "1>3 request BL:1:7 EX\n"
			    "1>3 convert BL:1:7 --\n"
			    "3>1 aast    BL:1:7 EX\n");
	assert_int_equal(lock->answers, 0);
	assert_null(table_find(table_of(&story->network, 3), BLOCK));
}

/* ---- Enqueues ---- */

static void no_wait_sees_a_release_that_is_on_its_way(void **state)
{
	struct story *story = *state;

	release(hold(story, 2, USER, LOCK_EX));
	request(story, 1, USER, LOCK_EX, DLM_NO_WAIT);
	assert_trace(story, "1>3 request UL:1:0 EX\n"
			    "2>3 convert UL:1:0 --\n"
			    "3>1 aast    UL:1:0 EX\n"
			    "3>2 probe   UL:1:0 EX\n"
			    "2>3 echo    UL:1:0 EX\n");
}

static void instant_requests_are_answered_together(void **state)
{
	struct story *story = *state;
	struct lock *holder = hold(story, 3, USER, LOCK_EX);

	request(story, 1, USER, LOCK_EX, LOCK_INSTANT);
	request(story, 2, USER, LOCK_EX, LOCK_INSTANT);
	skip_trace(story);
	release(holder);
	assert_trace(story, "3>1 aast    UL:1:0 EX\n"
			    "3>2 aast    UL:1:0 EX\n");
	assert_null(table_find(holder->table, USER));
}

static void steady_table_locks_send_nothing(void **state)
{
	struct story *story = *state;

	release(hold(story, 1, TABLE, LOCK_CW));
	skip_trace(story);

	struct lock *first = request(story, 1, TABLE, LOCK_CW, 0);
	struct lock *second = request(story, 1, TABLE, LOCK_CR, 0);

	convert_up(story, second, LOCK_CW, 0);
	assert_int_equal(first->lock.held, LOCK_CW);
	assert_int_equal(second->lock.held, LOCK_CW);
	release(first);
	release(second);
	assert_trace(story, "");
	assert_int_equal(story->invalidations, 0);
}

static void a_cached_lock_hands_its_riders_to_the_master(void **state)
{
	struct story *story = *state;

	release(hold(story, 1, TABLE, LOCK_CW));

	struct lock *rider = hold(story, 1, TABLE, LOCK_CW);

	request(story, 2, TABLE, LOCK_EX, 0);
	assert_trace(story, "2>3 request TM:5:0 EX\n"
			    "3>1 bast    TM:5:0 EX\n"
			    "1>3 hold    TM:5:0 CW\n"
			    "1>3 convert TM:5:0 --\n");
	/* The rider may have filled the cache again since the BAST. */
	story->invalidations = 0;
	release(rider);
	assert_int_equal(story->invalidations, 1);
	assert_trace(story, "1>3 convert TM:5:0 --\n"
			    "3>2 aast    TM:5:0 EX\n");
}

static void an_idle_cached_lock_does_not_fail_no_wait(void **state)
{
	struct story *story = *state;

	release(hold(story, 1, TABLE, LOCK_CW));
	skip_trace(story);
	request(story, 2, TABLE, LOCK_PR, DLM_NO_WAIT);
	assert_trace(story, "2>3 request TM:5:0 PR\n"
			    "3>1 bast    TM:5:0 PR\n"
			    "1>3 convert TM:5:0 CR\n"
			    "3>2 aast    TM:5:0 PR\n"
			    "2>3 hold    TM:5:0 CR\n");
	assert_int_equal(story->invalidations, 0);
}

/* ---- Reconfiguration ---- */

static void locks_and_their_order_outlive_the_master(void **state)
{
	struct story *story = *state;
	struct lock *holder = hold(story, 1, USER, LOCK_EX);
	struct lock *first = queue(story, 2, USER, LOCK_EX);
	struct lock *second = queue(story, 1, USER, LOCK_EX);

	story->network.home = 1;
	reconfigure(story, instance_bit(1) | instance_bit(2));
	assert_int_equal(holder->lock.held, LOCK_EX);
	assert_int_equal(first->answers + second->answers, 0);
	release(holder);
	assert_trace(story, "1>2 aast    UL:1:0 EX\n");
	assert_int_equal(second->answers, 0);
}

static void recovery_passes_the_freeze_and_others_wait_for_the_thaw(void **state)
{
	struct story *story = *state;

	hold(story, 2, BLOCK, LOCK_EX);
	hold(story, 2, USER, LOCK_EX);

	struct lock *block = queue(story, 1, BLOCK, LOCK_EX);
	struct lock *user = queue(story, 1, USER, LOCK_EX);

	network_fail(&story->network, instance_bit(1) | instance_bit(3));
	network_rebuild(&story->network);

	struct lock *claim = request(story, 3, BLOCK, LOCK_EX, DLM_RECOVERY);

	assert_int_equal(claim->lock.held, LOCK_EX);
	release(claim);
	assert_trace(story, "1>3 request BL:1:7 EX\n"
			    "1>3 request UL:1:0 EX\n");
	table_thaw_blocks(table_of(&story->network, 3));
	skip_trace(story);
	assert_int_equal(block->lock.held, LOCK_EX);
	assert_int_equal(user->answers, 0);
	table_thaw_enqueues(table_of(&story->network, 3));
	skip_trace(story);
	assert_int_equal(user->lock.held, LOCK_EX);
}

static void recovery_requests_fail_when_it_is_abandoned(void **state)
{
	struct story *story = *state;

	hold(story, 2, BLOCK, LOCK_EX);

	struct lock *pending = request(story, 1, BLOCK, LOCK_EX, DLM_RECOVERY);

	skip_trace(story);
	network_fail(&story->network, story->network.members);
	assert_int_equal(pending->answer.outcome, DLM_ABANDONED);
	assert_int_equal(request(story, 1, BLOCK, LOCK_EX, DLM_RECOVERY)->answer.outcome,
			 DLM_ABANDONED);
}

static void write_value(struct lock *lock, uint8_t byte)
{
	lock->details.value.bytes[0] = byte;
	owner_write_value(lock->table, &lock->lock);
}

static void a_value_is_dubious_only_after_a_writer_died(void **state)
{
	struct story *story = *state;
	struct lock *keeper = hold(story, 1, USER, LOCK_NL);
	struct lock *writer = hold(story, 2, USER, LOCK_EX);

	write_value(writer, 42);
	convert_down(writer, LOCK_NL);
	skip_trace(story);
	story->network.home = 4;
	reconfigure(story, 15);
	convert_up(story, writer, LOCK_EX, 0);
	skip_trace(story);
	assert_int_equal(writer->details.value.bytes[0], 42);
	assert_false(writer->details.value.dubious);

	reconfigure(story, 15 & ~instance_bit(2));
	convert_up(story, keeper, LOCK_PW, 0);
	skip_trace(story);
	assert_true(keeper->details.value.dubious);

	write_value(keeper, 43);
	reconfigure(story, instance_bit(1) | instance_bit(3));

	struct lock *reader = hold(story, 3, USER, LOCK_CR);

	assert_int_equal(reader->details.value.bytes[0], 43);
	assert_false(reader->details.value.dubious);
}

static void a_new_member_takes_only_its_share_of_resources(void **state)
{
	struct story *story = *state;
	struct lock_table *table = table_of(&story->network, 1);
	unsigned moved = 0;

	story->network.home = NO_INSTANCE;
	for (uint32_t id = 0; id < 4000; id++) {
		table->members = 7;

		instance_id before = table_master_of(table, RESOURCE("BL", 1, id));

		table->members = 15;

		instance_id after = table_master_of(table, RESOURCE("BL", 1, id));

		assert_true(after == before || after == 4);
		moved += after != before;
	}
	assert_in_range(moved, 900, 1100);
}

/* ---- Deadlocks ---- */

struct verdict {
	struct network *network;
	struct bytes text;
};

static void note_cycle(void *context, const struct survey *survey, const size_t *cycle,
		       size_t length)
{
	struct verdict *verdict = context;
	bool confirmed = true;

	for (size_t i = 0; i < length; i++) {
		const struct lock_state *lock = &survey->entries[cycle[i]].lock;

		confirmed &= survey_still_true(table_of(verdict->network, lock->owner), lock);
		bytes_printf(&verdict->text, i % 2 ? ">%u " : "%u", lock->party.sid);
	}
	bytes_append_text(&verdict->text, confirmed ? "confirmed\n" : "refuted\n");
}

static void assert_cycles(struct story *story, const char *expected)
{
	struct survey survey = network_survey(&story->network);
	struct verdict verdict = {&story->network};

	deadlock_search(&survey, note_cycle, &verdict);
	assert_string_equal(bytes_text(&verdict.text), expected);
	bytes_destroy(&verdict.text);
	survey_destroy(&survey);
}

static void the_youngest_request_of_a_cycle_is_its_victim(void **state)
{
	struct story *story = *state;
	struct lock *first = hold(story, 1, USER, LOCK_EX);

	hold(story, 2, OTHER_USER, LOCK_EX);
	hold(story, 3, THIRD_USER, LOCK_EX);
	queue(story, 3, USER, LOCK_EX);
	queue(story, 1, OTHER_USER, LOCK_EX);
	assert_cycles(story, "");
	queue(story, 2, THIRD_USER, LOCK_EX);
	assert_cycles(story, "20>30 30>10 10>20 confirmed\n");
	/* The master has not heard of this yet. */
	release(first);
	assert_cycles(story, "20>30 30>10 10>20 refuted\n");
}

static void a_cycle_can_run_through_the_order_of_a_queue(void **state)
{
	struct story *story = *state;

	hold(story, 1, USER, LOCK_PR);
	hold(story, 3, OTHER_USER, LOCK_EX);
	queue(story, 2, USER, LOCK_EX);
	queue(story, 3, USER, LOCK_PR);
	queue(story, 1, OTHER_USER, LOCK_EX);
	assert_cycles(story, "10>30 30>20 20>10 confirmed\n");
}

static void a_wait_for_any_of_two_is_deadlocked_only_with_both(void **state)
{
	struct story *story = *state;

	hold(story, 1, USER, LOCK_EX);
	hold(story, 2, OTHER_USER, LOCK_EX);
	hold(story, 3, THIRD_USER, LOCK_EX);
	story->alternatives = 1;
	request(story, 3, USER, LOCK_EX, LOCK_INSTANT);
	story->alternatives = 0;
	queue(story, 1, THIRD_USER, LOCK_PR);
	assert_cycles(story, "");
	story->alternatives = 1;
	request(story, 3, OTHER_USER, LOCK_EX, LOCK_INSTANT);
	story->alternatives = 0;
	assert_cycles(story, "");
	queue(story, 2, THIRD_USER, LOCK_PR);

	struct survey survey = network_survey(&story->network);
	struct verdict verdict = {&story->network};

	deadlock_search(&survey, note_cycle, &verdict);
	assert_non_null(strstr(bytes_text(&verdict.text), "10>30"));
	assert_non_null(strstr(bytes_text(&verdict.text), "20>30"));
	assert_int_equal(verdict.text.size, strlen("10>30 30>10 30>20 20>30 confirmed\n"));
	bytes_destroy(&verdict.text);
	survey_destroy(&survey);
}

static void riders_that_both_convert_are_deadlocked(void **state)
{
	struct story *story = *state;

	release(hold(story, 1, TABLE, LOCK_CW));
	release(hold(story, 2, TABLE, LOCK_CW));

	struct lock *first = hold(story, 1, TABLE, LOCK_CW);
	struct lock *second = hold(story, 2, TABLE, LOCK_CW);

	convert_up(story, first, LOCK_EX, 0);
	skip_trace(story);
	assert_cycles(story, "");
	convert_up(story, second, LOCK_EX, 0);
	skip_trace(story);
	assert_cycles(story, "20>10 10>20 confirmed\n");
}

/* ---- Bad peers ---- */

static void bad_messages_are_refused(void **state)
{
	struct story *story = *state;
	struct lock_message message = {.kind = MESSAGE_HOLD,
				       .lock = {.name = BLOCK, .id = 99, .held = LOCK_EX}};
	struct bytes encoded = {0};

	hold(story, 2, BLOCK, LOCK_PR);
	assert_false(table_receive(table_of(&story->network, 3), 1, &message));
	message.lock.held = LOCK_EX + 1;
	wire_encode_message(&message, &encoded);
	assert_false(wire_decode_message(bytes_slice(&encoded), &message));
	assert_false(wire_decode_message(slice_of(encoded.data, encoded.size - 1), &message));
	assert_false(wire_decode_message(slice_of(NULL, 0), &message));
	bytes_destroy(&encoded);
}

#define STORY(body) cmocka_unit_test_setup_teardown(body, begin, end)

int main(void)
{
	const struct CMUnitTest tests[] = {
		STORY(a_ping_runs_from_bast_to_aast),
		STORY(a_local_lock_sends_nothing_and_leaves_nothing),
		STORY(all_pairs_of_modes_follow_the_matrix),
		STORY(sharers_queue_behind_an_exclusive_request),
		STORY(a_conversion_goes_before_a_new_request),
		STORY(the_second_upgrader_gives_up_its_share),
		STORY(a_reader_is_told_who_holds_the_block),
		STORY(a_cancel_that_crosses_the_grant_undoes_it),
		STORY(no_wait_sees_a_release_that_is_on_its_way),
		STORY(instant_requests_are_answered_together),
		STORY(steady_table_locks_send_nothing),
		STORY(a_cached_lock_hands_its_riders_to_the_master),
		STORY(an_idle_cached_lock_does_not_fail_no_wait),
		STORY(locks_and_their_order_outlive_the_master),
		STORY(recovery_passes_the_freeze_and_others_wait_for_the_thaw),
		STORY(recovery_requests_fail_when_it_is_abandoned),
		STORY(a_value_is_dubious_only_after_a_writer_died),
		STORY(a_new_member_takes_only_its_share_of_resources),
		STORY(the_youngest_request_of_a_cycle_is_its_victim),
		STORY(a_cycle_can_run_through_the_order_of_a_queue),
		STORY(a_wait_for_any_of_two_is_deadlocked_only_with_both),
		STORY(riders_that_both_convert_are_deadlocked),
		STORY(bad_messages_are_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
