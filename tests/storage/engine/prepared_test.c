/* Finishing a prepared transaction. */
#include "storage/transaction/prepared.h"
#include "tests/storage/engine/rig.h"

static void prepare(struct member *member, void *session)
{
	assert_ok(transaction_prepare(((struct session *)session)->transaction, "promise", "me"));
}

/* Nothing before the decision has to wait, so the cancel strikes in the undoing. */
static void roll_back_with_a_cancel_pending(struct member *member, void *argument)
{
	task_interrupt(task_current(), INTERRUPT_CANCEL);
	assert_sqlstate(prepared_finish(member->above, "promise", false), "57014");
	task_clear_interrupt();
	assert_sqlstate(prepared_finish(member->above, "promise", true), "42704");
}

static void a_cancelled_rollback_still_frees_the_locks(void **state)
{
	struct rig *rig = rig_create();
	struct session *other = &rig->sessions[1];

	rig_start(rig, 1);
	assert_ok(session_insert(&rig->sessions[0], (struct item){1, 1, 50}));
	member_run(other->member, prepare, &rig->sessions[0]);
	assert_sqlstate(session_insert(other, (struct item){1, 2, 50}), "55P03");

	member_run(other->member, roll_back_with_a_cancel_pending, NULL);
	transaction_set_lock_timeout(other->transaction, 30000);
	assert_ok(session_insert(other, (struct item){1, 2, 50}));
	session_end(other, true);
	rig_check(rig);
	rig_destroy(rig);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_cancelled_rollback_still_frees_the_locks),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
