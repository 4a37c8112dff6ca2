#include "storage/transaction/rollback.h"

#include "common/task.h"
#include "storage/heap/revert.h"
#include "storage/undo/table.h"

struct error *rollback_to_savepoint(struct engine *engine, struct xid xid,
				    struct undo_address *newest, savepoint point)
{
	struct undo_copy copy;

	for (;;) {
		TRY(table_read_undo(engine, xid, *newest, &copy));
		if (copy.record.kind == UNDO_BEGIN || copy.record.change <= point)
			return NULL;
		TRY(heap_revert(engine, &copy, *newest));
		*newest = copy.record.previous;
		task_yield_if_long();
	}
}

/* The corrupt blocks that a rollback has met. */
struct damage {
	struct bytes objects;
	struct error *error; /* the first that matters */
};

static bool is_damaged(const struct damage *damage, object_number object)
{
	for (size_t i = 0; i < damage->objects.size / sizeof(object); i++)
		if (((const object_number *)damage->objects.data)[i] == object)
			return true;
	return false;
}

static bool is_doomed(const struct rollback *rollback, object_number object)
{
	for (size_t i = 0; i < rollback->doomed.count; i++)
		if (rollback->doomed.segments[i].object == object)
			return true;
	return false;
}

static struct error *revert_if_sound(struct engine *engine, const struct rollback *rollback,
				     const struct undo_copy *copy, struct damage *damage)
{
	object_number object = copy->record.block.object;

	if (is_damaged(damage, object))
		return NULL;
	struct error *error = heap_revert(engine, copy, rollback->newest);

	if (!error_is(error, "XX001"))
		return error;
	bytes_append(&damage->objects, &object, sizeof(object));
	if (is_doomed(rollback, object))
		error_free(error);
	else
		damage->error = error_first(damage->error, error);
	return NULL;
}

static struct error *revert_all_sound(struct engine *engine, struct rollback *rollback,
				      struct damage *damage)
{
	struct undo_copy copy;

	for (;; rollback->newest = copy.record.previous) {
		TRY(table_read_undo(engine, rollback->xid, rollback->newest, &copy));
		if (copy.record.kind == UNDO_BEGIN)
			return NULL;
		if (copy.record.kind != UNDO_PREPARE)
			TRY(revert_if_sound(engine, rollback, &copy, damage));
		task_yield_if_long();
		if (rollback->interruptible)
			TRY(task_check_interrupt());
	}
}

struct error *rollback_all(struct engine *engine, struct rollback rollback)
{
	struct damage damage = {0};
	struct error *error = revert_all_sound(engine, &rollback, &damage);

	bytes_destroy(&damage.objects);
	if (damage.error)
		error_hint(
			damage.error,
			"Transaction %u.%u.%u cannot finish its rollback. Restore a backup, or "
			"DROP or TRUNCATE the table that has this data_object_id in dba_objects.",
			rollback.xid.segment, rollback.xid.slot, rollback.xid.sequence);
	return error_first(error, damage.error);
}
