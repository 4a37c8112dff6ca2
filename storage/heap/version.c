#include "storage/heap/version.h"

#include "storage/heap/rewind.h"
#include "storage/transaction/state.h"

/*
 * The question to a block server is a snapshot's SCN and a slot. It does not name the asker's own
 * transaction: that one's undo is not the server's, so a block in which it matters is shipped
 * whole. The answer has, for each row, its flags, its size and its bytes.
 */
#define QUESTION_SIZE (sizeof(scn_t) + sizeof(uint16_t))
#define ALL_SLOTS UINT16_MAX
#define ANSWER_ROW_HEADER 3

bool heap_serve_consistent_read(void *context, struct block_ref ref, const void *block,
				struct slice question, struct bytes *answer)
{
	_Alignas(max_align_t) uint8_t memory[2 * KIB];
	struct arena arena;

	if (question.size != QUESTION_SIZE)
		return false;
	arena_init_buffer(&arena, memory, sizeof(memory));
	uint16_t slot = load_le16(question.data + sizeof(scn_t));
	struct rewind rewind = {.engine = context,
				.arena = &arena,
				.ref = ref,
				.scn = load_le64(question.data),
				.local_only = true};
	struct error *error = rewind_capture(&rewind, block, slot != ALL_SLOTS, slot);

	if (!error)
		error = rewind_run(&rewind);
	/* After an error the asker tries for itself, and so reports it. */
	bool complete = !error && !rewind.incomplete && rewind.versions.count;

	for (uint16_t i = 0; complete && i < rewind.versions.count; i++) {
		struct row_version row = rewind.versions.rows[i];

		bytes_append_byte(answer, row.flags);
		bytes_append_le16(answer, row.flags ? row.data.size : 0);
		if (row.flags)
			bytes_append(answer, row.data.data, row.data.size);
	}
	error_free(error);
	arena_destroy(&arena);
	return complete;
}

static struct error *decode_answer(struct slice answer, bool one_slot, struct arena *arena,
				   struct versions *versions)
{
	const uint8_t *data = arena_memdup(arena, answer.data, answer.size);
	size_t count = 0;
	size_t at = 0;

	for (; at + ANSWER_ROW_HEADER <= answer.size; count++)
		at += ANSWER_ROW_HEADER + load_le16(data + at + 1);
	if (at != answer.size || !count || count > (one_slot ? 1 : BLOCK_SIZE))
		return error_new("08P01", "malformed consistent-read block from another instance");
	*versions = (struct versions){ARENA_ARRAY(arena, struct row_version, count), count};
	for (size_t i = 0; i < count; i++) {
		size_t size = load_le16(data + 1);

		versions->rows[i] = (struct row_version){{data + ANSWER_ROW_HEADER, size}, data[0]};
		data += ANSWER_ROW_HEADER + size;
	}
	return NULL;
}

static struct error *read_block(const struct snapshot *snapshot,
				const struct version_request *request,
				struct block_reading *reading)
{
	struct blocks *blocks = snapshot->transaction->engine->blocks;
	struct block_request block = request->block;
	uint8_t question[QUESTION_SIZE];

	if (request->intent == READ_TO_WRITE) {
		*reading = (struct block_reading){0};
		TRY(buffer_get(blocks, block.ref, PIN_WRITE, &reading->pin));
		reading->block = buffer_data(reading->pin);
		return NULL;
	}
	store_le64(question, snapshot->scn);
	store_le16(question + sizeof(scn_t), request->one_slot ? request->slot : ALL_SLOTS);
	if (!request->want_newer) {
		block.question = slice_of(question, sizeof(question));
		block.as_of = snapshot->as_of;
	}
	return block_read(blocks, &block, reading);
}

struct error *versions_read(const struct snapshot *snapshot, const struct version_request *request,
			    struct arena *arena, struct versions *versions)
{
	struct rewind rewind = {
		.engine = snapshot->transaction->engine,
		.arena = arena,
		.ref = request->block.ref,
		.scn = snapshot->scn,
		.own = snapshot->transaction->xid,
		.own_changes = snapshot->own_changes,
		.repeatable = snapshot->repeatable,
		.want_newer = request->want_newer,
	};
	struct block_reading reading;

	TRY(read_block(snapshot, request, &reading));
	struct error *error =
		reading.block
			? rewind_capture(&rewind, reading.block, request->one_slot, request->slot)
			: decode_answer(reading.answer, request->one_slot, arena, &rewind.versions);

	block_reading_release(&reading);
	TRY(error);
	TRY(rewind_run(&rewind));
	*versions = rewind.versions;
	if (request->intent == READ_TO_WRITE && rewind.found_open.segment)
		snapshot->transaction->found_open = rewind.found_open;
	return NULL;
}
