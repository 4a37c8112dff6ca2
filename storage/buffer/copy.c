/*
 * CR copies. A buffer that is not current still serves the snapshots that were taken before it was
 * made, and no later one (invariant 6 of docs/architecture.md). A block has one buffer, so it has
 * one copy at most, and a newer one takes its place.
 */
#include "common/runtime.h"
#include "common/statistics.h"
#include "storage/buffer/cache.h"

/* The request, or the lock, carries the clock to whoever changes the block next. */
scn_t copy_draw_limit(void)
{
	return scn_next() - 1;
}

static void become_copy(struct buffer *buffer, struct cr_copy copy)
{
	buffer->state = BUFFER_CR;
	buffer->copy = copy;
	if (current_parameters()->_db_aging_freeze_cr)
		pool_cool(buffer);
}

void copy_retire(struct buffer *buffer)
{
	buffer->lost_lock = true;
	become_copy(buffer, (struct cr_copy){copy_draw_limit()});
}

void copy_keep(struct buffer *buffer, const struct block_request *request,
	       const struct block_reading *reading, scn_t limit)
{
	struct slice question = request->question;
	struct slice answer = reading->answer;
	struct cr_copy copy = {limit};

	if (buffer->state == BUFFER_CR ? buffer->copy.complete_through >= limit
				       : buffer->state != BUFFER_EMPTY)
		return;
	if (reading->block) {
		memcpy(buffer->data, reading->block, BLOCK_SIZE);
		buffer->kind = header_of(buffer)->kind;
	} else if (question.size > 0 && question.size + answer.size <= BLOCK_SIZE) {
		memcpy(mempcpy(buffer->data, question.data, question.size), answer.data,
		       answer.size);
		copy.question_size = (uint16_t)question.size;
		copy.answer_size = (uint16_t)answer.size;
	} else {
		return;
	}
	buffer->ref.object = request->ref.object;
	become_copy(buffer, copy);
}

static bool serves(const struct buffer *buffer, const struct block_request *request)
{
	const struct cr_copy *copy = &buffer->copy;

	return buffer->state == BUFFER_CR && buffer->ref.object == request->ref.object &&
	       request->as_of != SCN_NONE && request->as_of <= copy->complete_through &&
	       (copy->question_size == 0 ||
		slice_equal(slice_of(buffer->data, copy->question_size), request->question));
}

void copy_reuse(struct buffer *buffer, const struct block_request *request,
		struct block_reading *reading)
{
	if (!serves(buffer, request))
		return;
	size_t skipped = buffer->copy.question_size;
	size_t size = skipped ? buffer->copy.answer_size : BLOCK_SIZE;

	reading->memory = memcpy(xmalloc(size + 1), buffer->data + skipped, size);
	if (skipped)
		reading->answer = slice_of(reading->memory, size);
	else
		reading->block = reading->memory;
	stat_add(STAT_CR_COPIES_REUSED, 1);
}
