/* The slots and Disk Paxos, with no instance around them. */
#include "cgs/state.h"
#include "tests/cgs/rig.h"

#define PROPOSERS 4
#define INCARNATIONS 12

struct proposer {
	instance_id id;
	struct census *census;
	struct slot_record record;
	instance_set learned[INCARNATIONS + 1];
};

static struct voting_area new_area(void)
{
	struct voting_area area = {.offset = 0};

	assert_ok(file_open_temporary(&area.image));
	assert_ok(cgs_format(area.image, area.offset));
	return area;
}

static struct proposer new_proposer(struct voting_area area, instance_id id)
{
	return (struct proposer){.id = id, .census = census_create(area, NULL, true, SECOND)};
}

/* Proposes itself as the only member of the next incarnation, and notes what was decided. */
static bool propose_self(struct proposer *proposer)
{
	struct census *census = proposer->census;
	bool decided;

	assert_ok(census_read(census, 0));
	struct decision proposal = {census->last.incarnation + 1, instance_bit(proposer->id)};

	if (proposal.incarnation > INCARNATIONS)
		return false;
	assert_ok(ballot_propose(census, proposer->id, &proposer->record, &proposal, &decided));
	if (decided)
		proposer->learned[proposal.incarnation] = proposer->record.decided.members;
	return true;
}

static void compete(void *argument)
{
	while (propose_self(argument))
		task_sleep((nanoseconds)random_below(10 * MILLISECOND));
}

static void rivals_never_decide_differently(void **state)
{
	struct voting_area area = new_area();
	struct proposer proposers[PROPOSERS];
	struct task *tasks[PROPOSERS];

	for (unsigned index = 0; index < PROPOSERS; index++) {
		proposers[index] = new_proposer(area, index + 1);
		tasks[index] = task_spawn(&(struct task_options){.name = "proposer"}, compete,
					  &proposers[index]);
	}
	for (unsigned index = 0; index < PROPOSERS; index++) {
		task_join(tasks[index]);
		free(proposers[index].census);
	}
	for (incarnation_t incarnation = 1; incarnation <= INCARNATIONS; incarnation++) {
		instance_set winners = 0;

		for (unsigned index = 0; index < PROPOSERS; index++)
			winners |= proposers[index].learned[incarnation];
		assert_int_equal(instance_set_count(winners), 1);
	}
	file_close(area.image);
}

static void what_a_dead_proposer_accepted_is_decided(void **state)
{
	struct voting_area area = new_area();
	struct proposer heir = new_proposer(area, 1);
	struct slot_record dead = {
		.ballot_for = 1,
		.promised = 500,
		.accepted_in = 500,
		.accepted = {.incarnation = 1, .members = SET(7)},
	};

	assert_ok(slot_write_record(area, 7, &dead));
	propose_self(&heir);
	propose_self(&heir);
	assert_int_equal(heir.learned[1], SET(7));
	assert_int_equal(heir.learned[2], SET(1));
	free(heir.census);
	file_close(area.image);
}

static void a_stale_proposer_gives_way(void **state)
{
	struct voting_area area = new_area();
	struct proposer stale = new_proposer(area, 2);
	struct proposer quick = new_proposer(area, 1);
	const struct decision proposal = {1, SET(2)};
	bool decided;

	propose_self(&quick);
	propose_self(&quick);
	assert_ok(ballot_propose(stale.census, 2, &stale.record, &proposal, &decided));
	assert_false(decided);
	free(stale.census);
	free(quick.census);
	file_close(area.image);
}

static void scribble(struct voting_area area, uint64_t offset)
{
	assert_ok(file_write(area.image, offset + 100, "torn", 4, 0, WAIT_VOTING_WRITE));
}

static void a_torn_record_falls_back_to_its_other_copy(void **state)
{
	struct voting_area area = new_area();
	struct slot_record record = {.generation = 1};
	struct voting_header header;
	struct slot slot;

	assert_ok(slot_write_record(area, 3, &record));
	record.generation = 2;
	assert_ok(slot_write_record(area, 3, &record));
	assert_ok(slots_read(area, 3, 1, &slot));
	assert_int_equal(slot.record.generation, 2);

	scribble(area, slot_offset(area, 3));
	assert_ok(slots_read(area, 3, 1, &slot));
	assert_int_equal(slot.record.generation, 1);
	scribble(area, slot_offset(area, 3) + VOTING_BLOCK);
	assert_sqlstate(slots_read(area, 3, 1, &slot), "XX001");
	scribble(area, 0);
	assert_sqlstate(voting_read_header(area, &header), "XX001");
	file_close(area.image);
}

static void a_newer_voting_area_is_refused(void **state)
{
	struct voting_area area = new_area();
	struct voting_header header;
	uint8_t block[VOTING_BLOCK];

	assert_ok(file_read(area.image, 0, block, sizeof(block), 0, WAIT_VOTING_READ));
	store_le32(block + 8, VOTING_VERSION + 1);
	store_le32(block, crc32c(block + 4, sizeof(block) - 4));
	assert_ok(file_write(area.image, 0, block, sizeof(block), 0, WAIT_VOTING_WRITE));
	assert_sqlstate(voting_read_header(area, &header), "0A000");
	file_close(area.image);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		task_test(rivals_never_decide_differently),
		task_test(what_a_dead_proposer_accepted_is_decided),
		task_test(a_stale_proposer_gives_way),
		task_test(a_torn_record_falls_back_to_its_other_copy),
		task_test(a_newer_voting_area_is_refused),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
