/* Taking this instance's slot, and closing it. */
#include <stdio.h>

#include "cgs/state.h"

/*
 * A lock in the image itself is held through the open file that writes the image. Then it outlasts
 * every write of this process, so those may be asynchronous.
 */
struct error *open_lock_file(struct cgs *cgs)
{
	struct file *image = cgs->area.image;

	TRY(file_open(cgs->options.lock_path, FILE_CREATE, &cgs->lock_file));
	if (memcmp(&cgs->lock_file->identity, &image->identity, sizeof(image->identity)) == 0) {
		file_close(cgs->lock_file);
		cgs->lock_file = image;
	}
	return NULL;
}

void close_lock_file(struct cgs *cgs)
{
	/* Should this fail, the lock ends when the image is closed. */
	if (cgs->lock_file == cgs->area.image)
		error_free(file_unlock(cgs->lock_file, slot_offset(cgs->area, cgs->self), 1));
	else
		file_close(cgs->lock_file);
}

static struct error *already_running(const struct cgs *cgs)
{
	struct error *error = error_new("55006", "instance %u is already running", cgs->self);

	error_detail(error, "Process %d holds its lock in \"%s\".",
		     cgs->census->slots[cgs->self].record.where.pid, cgs->options.lock_path);
	return error_hint(error,
			  "If that is another cluster's image, correct the parameter \"image\".");
}

/* A killed process holds its lock until the kernel has freed its memory and finished its I/O. */
static struct error *take_lock(struct cgs *cgs)
{
	nanoseconds since = time_now();

	for (;;) {
		bool locked;

		TRY(file_try_lock(cgs->lock_file, slot_offset(cgs->area, cgs->self), 1, &locked));
		if (locked)
			return NULL;
		TRY(census_read(cgs->census, 0));
		/* One more beat can come from a process that was killed a moment ago. */
		nanoseconds limit = instance_set_has(cgs->census->beating, cgs->self)
					    ? cgs->timeout / 3
					    : cgs->timeout;

		if (time_now() - since > limit)
			return already_running(cgs);
		TRY(lmon_pause(cgs, since, WAIT_CGS_FENCE));
	}
}

/*
 * A process that is in no decision has written nothing, and one that the cluster recovered is off.
 */
static bool may_replace(const struct census *census, instance_id self)
{
	if (census_is_displaced(census, self))
		return false;
	if (census_is_gone(census, self))
		return true;
	return census_accountable(census, self) != census->slots[self].record.generation &&
	       !census_will_prove(census, self) && census->still_for[self] >= census->timeout / 3;
}

/* Moves a generation to the front of the list. The oldest drops out of a full one. */
static void note_outlived(struct slot_record *record, generation_t generation)
{
	size_t index = 0;

	while (index < MOST_OUTLIVED - 1 && record->outlived[index] != generation)
		index++;
	memmove(&record->outlived[1], &record->outlived[0], index * sizeof(generation));
	record->outlived[0] = generation;
}

/*
 * The predecessor may be named by a ballot that is still open, so its proof is kept too. That of
 * the accountable process is renewed by each claim, and so outlasts any number of failed starts.
 */
static void note_proofs(const struct census *census, instance_id self, struct slot_record *record)
{
	const generation_t earlier[] = {census_accountable(census, self), record->generation};

	for (size_t index = 0; index < ARRAY_SIZE(earlier); index++) {
		if (earlier[index] != 0 && census_proof(census, self, earlier[index]))
			note_outlived(record, earlier[index]);
	}
}

/* The lock proves that the last process is gone, unless that process had another lock. */
static struct error *outlast_predecessor(struct cgs *cgs)
{
	struct census *census = cgs->census;
	const struct whereabouts *where = &census->slots[cgs->self].record.where;
	nanoseconds since = time_now();
	nanoseconds elapsed = 0;
	char text[CGS_TEXT_SIZE];

	TRY(census_read(census, 0));
	census->beating = 0;
	while (!may_replace(census, cgs->self)) {
		nanoseconds before = time_now();

		if (instance_set_has(census->beating, cgs->self))
			return error_detail(
				error_new("55006", "instance %u is already running", cgs->self),
				"Its heartbeat advances. It is process %d on host \"%s\".",
				where->pid, where->host_name);
		snprintf(text, sizeof(text),
			 "proof that the last process of instance %u, on host \"%s\", is off; if "
			 "it is, run: paraserv fence %u --confirm",
			 cgs->self, where->host_name, cgs->self);
		if (census_is_displaced(census, cgs->self))
			snprintf(text, sizeof(text),
				 "proof that the process of instance %u that lost its slot is off; "
				 "if it is, run: paraserv fence %u --confirm",
				 cgs->self, cgs->self);
		if (census->still_for[cgs->self] >= cgs->timeout)
			lmon_waits_for(cgs, text);
		TRY(lmon_pause(cgs, since, WAIT_CGS_FENCE));
		elapsed = MIN(time_now() - before, beat_interval(cgs));
		TRY(census_read(census, elapsed));
	}
	lmon_waits_for(cgs, NULL);
	return NULL;
}

static struct error *describe_self(struct cgs *cgs, struct whereabouts *here)
{
	const char *plug = cgs->parameters->fence_plug;
	const char *address = cgs->listener->local.host;

	if (strcmp(address, "0.0.0.0") == 0 || strcmp(address, "::") == 0)
		return error_new("22023", "interconnect_address must be an address that the other "
					  "instances can connect to, not a wildcard");
	text_copy(here->interconnect_host, sizeof(here->interconnect_host), address);
	here->interconnect_port = cgs->listener->local.port;
	text_copy(here->client_host, sizeof(here->client_host), cgs->options.client_host);
	here->client_port = cgs->options.client_port;
	text_copy(here->plug, sizeof(here->plug), plug[0] ? plug : current_env()->host_name);
	return NULL;
}

struct error *claim_slot(struct cgs *cgs)
{
	struct census *census = cgs->census;

	TRY(describe_self(cgs, &census->here));
	TRY(take_lock(cgs));
	TRY(outlast_predecessor(cgs));

	struct slot_record record = census->slots[cgs->self].record;

	note_proofs(census, cgs->self, &record);
	record.generation = ((record.generation >> 32) + 1) << 32 | (uint32_t)random_integer();
	record.closed = false;
	record.completed = census->completed;
	record.where = census->here;
	TRY(slot_write_record(cgs->area, cgs->self, &record));
	cgs->record = record;
	return NULL;
}

struct error *close_slot(struct cgs *cgs, bool as_leaver)
{
	struct slot_record *record = &cgs->record;

	/* A slot that another process has taken is not ours to write. */
	TRY(lmon_read_slots(cgs));
	record->closed = true;
	record->completed = MAX(cgs->completed, cgs->census->completed);
	if (as_leaver && cgs->decision.incarnation != 0)
		record->last_leaver = record->generation;
	return slot_write_record(cgs->area, cgs->self, record);
}
