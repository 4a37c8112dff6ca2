/* How far a restore goes: never beyond the SCN up to which every thread is known to be complete. */
#include <inttypes.h>

#include "storage/backup/restore.h"

struct reach {
	instance_set found, expected;
	scn_t through;
	instance_id laggard;
	scn_t unarchived;
	uint64_t ends[MAX_INSTANCES + 1];
};

static struct error *survey_archive(struct restore *restore, struct reach *reach)
{
	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		struct archive_status status;

		TRY(archive_read_status(&restore->sources[id].archive, &status));
		if (restore->manifest.threads[id].end > 0)
			reach->expected |= instance_bit(id);
		if (status.version == 0)
			continue;
		reach->found |= instance_bit(id);
		reach->expected |= status.threads;
		reach->unarchived = MAX(reach->unarchived, status.unarchived);
		reach->ends[id] = status.end_sequence;
		if (!status.closed && status.through < reach->through) {
			reach->through = status.through;
			reach->laggard = id;
		}
	}
	return NULL;
}

static struct error *verify_archive(struct restore *restore, const struct reach *reach)
{
	instance_id missing = instance_set_first(reach->expected & ~reach->found);
	struct error *error = NULL;

	if (missing != NO_INSTANCE) {
		char *path = archive_status_path(&restore->sources[missing].archive);

		error = error_new("58P01", "%s is missing", path);
		free(path);
	} else if (reach->unarchived > restore->manifest.end) {
		error = error_new("58P01",
				  "the archive lacks redo between the backup and SCN %" PRIu64,
				  reach->unarchived);
	}
	if (error)
		error_hint(error, "The backup alone can be restored, until SCN %" PRIu64 ".",
			   restore->manifest.end);
	return error;
}

static struct error *plan_with_archive(struct restore *restore, const char *folder, scn_t until)
{
	struct reach reach = {.through = SCN_INFINITE};

	if (folder[0] != '\0')
		TRY(survey_archive(restore, &reach));
	if (folder[0] != '\0' && !reach.found)
		observe_warning(restore->observer, "%s holds no redo of this database", folder);
	if (reach.found)
		TRY(verify_archive(restore, &reach));
	if (reach.found && reach.through > restore->target) {
		restore->target = until ? MIN(until, reach.through) : reach.through;
		restore->result->used_archive = true;
		for (instance_id id = 1; id <= MAX_INSTANCES; id++)
			restore->sources[id].end = MAX(restore->sources[id].end, reach.ends[id]);
	}
	if (until <= restore->target)
		return NULL;
	struct error *error =
		error_new("22023", "the redo reaches only SCN %" PRIu64, restore->target);

	if (reach.laggard != NO_INSTANCE)
		error_detail(error, "Later redo of instance %u is not archived.", reach.laggard);
	return error;
}

struct error *restore_plan(struct restore *restore)
{
	const struct manifest *manifest = &restore->manifest;
	const struct restore_options *options = restore->options;
	const char *archive = options->archive ? options->archive : manifest->archive;

	for (instance_id id = 1; id <= MAX_INSTANCES; id++) {
		restore->sources[id] = (struct source){
			.backup = {options->folder, manifest->image.database_id, id},
			.archive = {archive, manifest->image.database_id, id},
			.next = manifest->threads[id].first,
			.backup_end = manifest->threads[id].end,
			.end = manifest->threads[id].end,
		};
	}
	if (options->until != SCN_NONE && options->until < manifest->earliest)
		return error_hint(error_new("22023", "this backup cannot stop before SCN %" PRIu64,
					    manifest->earliest),
				  "Restore an older one.");
	restore->target = manifest->end;
	if (options->until != SCN_NONE && options->until <= manifest->end) {
		restore->target = options->until;
		return NULL;
	}
	return plan_with_archive(restore, archive, options->until);
}
