/* Archiving, backup and restore, on the ledger. */
#include "storage/backup/backup.h"

#include <glob.h>
#include <stdio.h>
#include <sys/stat.h>
#include <unistd.h>

#include "tests/storage/ledger.h"

#define ACCOUNTS 300

struct vault {
	struct ledger *ledger;
	char *backup, *archive;
	struct task *backer;
	uint64_t at_backup[ACCOUNTS]; /* what was acknowledged when it began */
	struct backup_result result;
	struct restore_options options;
	struct error *error;
};

static void warn(void *context, const char *text)
{
	fail_msg("%s", text);
}

static const struct backup_observer observer = {.warning = warn};

static char *new_folder(const struct fixture *fixture, const char *name)
{
	char *path = xasprintf("%s/%s", fixture->folder, name);

	assert_int_equal(mkdir(path, 0700), 0);
	return path;
}

static void vault_create(struct vault *vault, instance_set members, bool archiving,
			 const char *ring)
{
	struct fixture *fixture = fixture_create();

	*vault = (struct vault){.backup = new_folder(fixture, "backup"),
				.archive = new_folder(fixture, "archive")};
	fixture_set(fixture, "log_archive_dest", archiving ? vault->archive : "");
	fixture_set(fixture, "log_file_size", ring);
	fixture_set(fixture, "log_checkpoint_interval", "256K");
	fixture_set(fixture, "db_block_buffers", "64");
	vault->ledger = ledger_create(fixture, members, ACCOUNTS, 0);
}

static void vault_destroy(struct vault *vault)
{
	free(vault->backup);
	free(vault->archive);
	ledger_destroy(vault->ledger);
}

static void back_up(void *argument)
{
	struct vault *vault = argument;
	struct fixture *fixture = vault->ledger->fixture;
	struct image *image;

	for (size_t i = 0; i < ACCOUNTS; i++)
		vault->at_backup[i] = vault->ledger->acknowledged[i];
	assert_ok(image_open(fixture->image_path, FILE_READ_ONLY, &image));
	assert_ok(backup_take(image, vault->backup, fixture->parameters.log_archive_dest, &observer,
			      &vault->result));
	image_close(image);
}

static void take_backup(struct vault *vault)
{
	test_run(vault->ledger->fixture->observer, back_up, vault);
}

static void join_backer(void *argument)
{
	task_join(((struct vault *)argument)->backer);
}

static void run_restore(void *argument)
{
	struct vault *vault = argument;

	vault->error = backup_restore(&vault->options, &observer, &vault->result);
}

static void lose_the_image(struct vault *vault)
{
	struct fixture *fixture = vault->ledger->fixture;

	fixture_crash_all(fixture);
	assert_int_equal(unlink(fixture->image_path), 0);
}

static struct error *restore(struct vault *vault, scn_t until)
{
	struct fixture *fixture = vault->ledger->fixture;

	vault->options = (struct restore_options){vault->backup, NULL, until, fixture->image_path};
	test_run(fixture->observer, run_restore, vault);
	return vault->error;
}

static void expect_only_the_backup(struct vault *vault)
{
	vault->ledger->newest_commit = SCN_NONE;
	for (size_t i = 0; i < ACCOUNTS; i++)
		vault->ledger->acknowledged[i] = vault->at_backup[i];
}

static void audit(struct vault *vault)
{
	assert_int_equal(fixture_count_damage(vault->ledger->fixture), 0);
	fixture_start(vault->ledger->fixture, MEMBERS(2));
	ledger_audit(vault->ledger, 2);
	ledger_transfer(vault->ledger, 2, 0, 1);
}

static void a_backup_under_load_and_a_death_is_consistent(void **state)
{
	struct vault vault;

	vault_create(&vault, MEMBERS(1, 2, 3), false, "32M");
	struct fixture *fixture = vault.ledger->fixture;

	ledger_start_load(vault.ledger, MEMBERS(1, 2, 3));
	ledger_await_transfers(vault.ledger, MEMBERS(1, 2, 3), 100);
	vault.backer = runtime_spawn(fixture->observer, &(struct task_options){.name = "backer"},
				     back_up, &vault);
	member_crash(&fixture->members[3]);
	test_run(fixture->observer, join_backer, &vault);
	assert_sqlstate(restore(&vault, SCN_NONE), "58P02");
	lose_the_image(&vault);
	assert_sqlstate(restore(&vault, SCN_INFINITE - 1), "22023");
	assert_ok(restore(&vault, SCN_NONE));
	assert_false(vault.result.used_archive);
	expect_only_the_backup(&vault);
	audit(&vault);
	vault_destroy(&vault);
}

static void the_archive_has_every_commit_of_the_dead_and_the_departed(void **state)
{
	struct vault vault;

	vault_create(&vault, MEMBERS(1, 2), true, "1M");
	struct fixture *fixture = vault.ledger->fixture;

	take_backup(&vault);
	fixture_start(fixture, MEMBERS(3));
	ledger_start_load(vault.ledger, MEMBERS(1, 2, 3));
	while (member_statistic(&fixture->members[1], STAT_REDO_BLOCKS_WRITTEN) < 600)
		ledger_await_transfers(vault.ledger, MEMBERS(1, 2, 3), 50);
	member_crash(&fixture->members[1]);
	fixture_start(fixture, MEMBERS(1));
	ledger_transfer(vault.ledger, 1, 5, 6);
	member_crash(&fixture->members[2]);
	fixture_settle(fixture);
	member_leave(&fixture->members[3]);
	ledger_transfer(vault.ledger, 1, 7, 8);
	ledger_checkpoint(vault.ledger, 1);
	lose_the_image(&vault);
	assert_ok(restore(&vault, SCN_NONE));
	assert_true(vault.result.used_archive);
	audit(&vault);
	vault_destroy(&vault);
}

static void a_restore_stops_at_an_scn(void **state)
{
	struct vault vault;

	vault_create(&vault, MEMBERS(1, 2), true, "4M");
	take_backup(&vault);
	ledger_transfer(vault.ledger, 1, 0, 1);
	ledger_transfer(vault.ledger, 2, 0, 1);
	scn_t until = vault.ledger->newest_commit;

	ledger_transfer(vault.ledger, 1, 0, 1);
	ledger_checkpoint(vault.ledger, 1);
	lose_the_image(&vault);
	assert_sqlstate(restore(&vault, 1), "22023");
	assert_ok(restore(&vault, until));
	assert_int_equal(vault.result.scn, until);
	expect_only_the_backup(&vault);
	audit(&vault);
	assert_int_equal(ledger_version(vault.ledger, 2, 0), 2 + 1);
	vault_destroy(&vault);
}

/* With the one file that matches out of the way, and then with a byte of it changed. */
static void expect_complaints(struct vault *vault, const char *folder, const char *pattern,
			      long offset)
{
	char *full = xasprintf("%s/%s", folder, pattern);
	char *aside = xasprintf("%s/aside", vault->ledger->fixture->folder);
	glob_t found;

	assert_int_equal(glob(full, 0, NULL, &found), 0);
	const char *path = found.gl_pathv[0];

	assert_int_equal(rename(path, aside), 0);
	assert_non_null(strstr(restore(vault, SCN_NONE)->message, path));
	assert_sqlstate(vault->error, "58P01");
	assert_int_equal(rename(aside, path), 0);
	for (int pass = 0; offset != 0 && pass < 2; pass++) {
		FILE *file = fopen(path, "r+");

		assert_int_equal(fseek(file, offset, SEEK_END), 0);
		int byte = fgetc(file);

		assert_int_equal(fseek(file, offset, SEEK_END), 0);
		assert_int_equal(fputc(byte ^ 1, file), byte ^ 1);
		assert_int_equal(fclose(file), 0);
		if (pass == 0) {
			assert_non_null(strstr(restore(vault, SCN_NONE)->message, path));
			assert_sqlstate(vault->error, "XX001");
		}
	}
	globfree(&found);
	free(aside);
	free(full);
}

static void a_missing_or_damaged_piece_is_named(void **state)
{
	struct vault vault;

	vault_create(&vault, MEMBERS(1, 2), true, "4M");
	take_backup(&vault);
	ledger_transfer(vault.ledger, 2, 0, 1);
	ledger_checkpoint(vault.ledger, 1);
	lose_the_image(&vault);
	expect_complaints(&vault, vault.backup, "manifest", -1);
	expect_complaints(&vault, vault.backup, "blocks", -1);
	expect_complaints(&vault, vault.backup, "*thread1*.redo", -4090);
	expect_complaints(&vault, vault.archive, "*thread2*.redo", -4090);
	expect_complaints(&vault, vault.archive, "*thread2.status", 0);
	assert_ok(restore(&vault, SCN_NONE));
	audit(&vault);
	vault_destroy(&vault);
}

static void await_stall(struct member *member, void *argument)
{
	struct ledger *ledger = argument;

	for (size_t i = 0; i < LEDGER_TASKS;) {
		struct task_wait wait = task_current_wait(ledger->tellers[member->id].tasks[i]);

		if (wait.waiting && wait.event == WAIT_LOG_ARCHIVE)
			i++;
		else
			task_sleep(MILLISECOND);
	}
}

static void redo_waits_while_the_archive_is_away(void **state)
{
	struct vault vault;

	vault_create(&vault, MEMBERS(1), true, "1M");
	struct member *member = ledger_member(vault.ledger, 1);
	char *aside = xasprintf("%s/aside", vault.ledger->fixture->folder);

	take_backup(&vault);
	assert_int_equal(rename(vault.archive, aside), 0);
	ledger_start_load(vault.ledger, MEMBERS(1));
	member_run(member, await_stall, vault.ledger);
	assert_in_range(member_statistic(member, STAT_REDO_BLOCKS_WRITTEN) -
				member_statistic(member, STAT_REDO_BLOCKS_ARCHIVED),
			200, 256);
	assert_int_equal(rename(aside, vault.archive), 0);
	ledger_await_transfers(vault.ledger, MEMBERS(1), 100);
	member_leave(member);
	lose_the_image(&vault);
	assert_ok(restore(&vault, SCN_NONE));
	audit(&vault);
	free(aside);
	vault_destroy(&vault);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_backup_under_load_and_a_death_is_consistent),
		cmocka_unit_test(the_archive_has_every_commit_of_the_dead_and_the_departed),
		cmocka_unit_test(a_restore_stops_at_an_scn),
		cmocka_unit_test(a_missing_or_damaged_piece_is_named),
		cmocka_unit_test(redo_waits_while_the_archive_is_away),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
