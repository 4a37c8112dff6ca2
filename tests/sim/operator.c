#include "tests/sim/operator.h"

#include "cgs/voting.h"
#include "storage/backup/backup.h"
#include "tests/sim/faults.h"

#define BACKUP_FOLDER "backup"
#define RESTORED_IMAGE "restored"

static const struct backup_observer nobody;

static struct {
	bool is_running;
	bool is_complete;
} backup;

static void take_backup(void *unused)
{
	const struct parameters *parameters = &cluster.parameters;
	struct backup_result result;
	struct image *image;

	task_sleep(draw_scaled(MILLISECOND, 500 * MILLISECOND));
	uint64_t power_cuts = fault_count(FAULT_POWER);
	TRACE("a backup begins");
	require_ok(image_open(parameters->image, FILE_READ_ONLY, &image), "open the image");
	struct error *error =
		backup_take(image, BACKUP_FOLDER, parameters->log_archive_dest, &nobody, &result);
	image_close(image);
	TRACE("the backup ends: %s", error ? error->message : "complete");

	/* A power cut would have ended the backup's process too. */
	if (power_cuts == fault_count(FAULT_POWER) &&
	    !(cluster.was_full && error_is(error, "53100"))) {
		require_ok(error, "take a backup");
		backup.is_complete = true;
	}
	backup.is_running = false;
}

void operator_start_backup(void)
{
	backup.is_running = true;
	task_spawn(
		&(struct task_options){.name = "backup", .stack_size = 8 * MIB, .detached = true},
		take_backup, NULL);
}

bool operator_is_idle(void)
{
	return !backup.is_running;
}

bool operator_restore(void)
{
	struct restore_options options = {.folder = BACKUP_FOLDER, .image_path = RESTORED_IMAGE};
	struct backup_result result;

	if (!backup.is_complete)
		return false;
	TRACE("the backup is restored");
	require_ok(backup_restore(&options, &nobody, &result), "restore the backup");
	text_copy(cluster.parameters.image, PARAMETER_TEXT_SIZE, RESTORED_IMAGE);
	cluster.newest_incarnation = 0;
	return true;
}

bool operator_can_see_heartbeats(void)
{
	FOR_EACH_INSTANCE(id, members_in(MEMBER_OPEN)) {
		const struct process *process = cluster.lives[id]->process;

		if (MAX(process->paused_until, process->io_stalled_until) > world.now)
			return false;
	}
	return true;
}

void operator_check_status(void)
{
	struct cgs_status status;
	struct image *image;

	require_ok(image_open(cluster.parameters.image, FILE_READ_ONLY, &image), "open the image");
	require_ok(cgs_read_status(image->file, image->header.voting_offset,
				   cluster.parameters.image, &status),
		   "read the status");
	image_close(image);
	FOR_EACH_INSTANCE(id, members_in(MEMBER_OPEN))
		REQUIRE(status.slots[id].state != CGS_STATE_DOWN &&
				status.slots[id].pid == cluster.lives[id]->process->env.process.pid,
			"the status of instance %u is %s, in process %d", id,
			cgs_state_name(status.slots[id].state), status.slots[id].pid);
}
