/*
 * `paraserv dump`: a block or a stretch of redo, as the image holds it. The cluster may be running.
 */
#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "common/runtime.h"
#include "node/cli/command.h"
#include "node/cli/tool.h"
#include "storage/redo/reader.h"

#define LINE_BYTES 16
#define ENOUGH "02000"

static void print_line(const uint8_t *block, size_t offset)
{
	printf("%04zx ", offset);
	for (size_t i = 0; i < LINE_BYTES; i++)
		printf(" %02x", block[offset + i]);
	fputs("  ", stdout);
	for (size_t i = 0; i < LINE_BYTES; i++)
		putchar(isprint(block[offset + i]) ? block[offset + i] : '.');
	putchar('\n');
}

/* As hexdump does, a star stands for lines that repeat the one before. */
static void print_bytes(const uint8_t *block)
{
	bool repeating = false;

	for (size_t offset = 0; offset < BLOCK_SIZE; offset += LINE_BYTES) {
		bool same = offset > 0 &&
			    memcmp(block + offset, block + offset - LINE_BYTES, LINE_BYTES) == 0;

		if (!same)
			print_line(block, offset);
		else if (!repeating)
			puts("*");
		repeating = same;
	}
}

static void print_block(const struct image *image, block_address address, const void *block)
{
	const struct block_header *header = block;
	enum block_condition condition = image_examine_block(image, address, block);

	printf("block %u at byte %" PRIu64 ": ", address, image_block_offset(image, address));
	if (condition == BLOCK_BLANK) {
		puts("never written");
		return;
	}
	printf("%s, object %u, SCN %" PRIu64 ", %s\n", block_kind_name(header->kind),
	       header->object, header->scn, condition == BLOCK_SOUND ? "sound" : "DAMAGED");
	print_bytes(block);
}

static struct error *dump_block(struct image *image, block_address address)
{
	block_address end;

	TRY(image_end(image, &end));
	if (address >= end)
		return error_new("22023", "the image ends with block %u", end - 1);
	struct block_transfer block = {address, xaligned(IO_ALIGNMENT, BLOCK_SIZE)};
	struct error *error = image_read_blocks(image, &block, 1, WAIT_FILE_OPERATION);

	if (!error)
		print_block(image, address, block.data);
	free(block.data);
	return error;
}

struct redo_dump {
	const struct invocation *invocation;
	unsigned printed;
	struct bytes line;
};

static struct error *print_record(void *context, const struct redo_record *record)
{
	struct redo_dump *dump = context;
	const struct invocation *invocation = dump->invocation;

	if (record->scn < invocation->from_scn ||
	    (invocation->block && record->header.ref.address != invocation->block))
		return NULL;
	dump->line.size = 0;
	record_describe(record, &dump->line);
	printf("%.*s\n", (int)strcspn(bytes_text(&dump->line), "\n"), bytes_text(&dump->line));
	return ++dump->printed == invocation->count ? error_new(ENOUGH, "enough records") : NULL;
}

static struct error *dump_thread(struct image *image, const struct invocation *invocation)
{
	struct redo_dump dump = {.invocation = invocation};
	struct control control;

	TRY(control_read(image, &control));
	const struct control_record *thread = &control.threads[invocation->instance];
	struct redo_reading reading = {
		.thread = thread,
		.first_sequence = thread->start_sequence,
		.is_live = thread->state == THREAD_OPEN,
		.visit = print_record,
		.context = &dump,
	};

	if (thread->state == THREAD_UNUSED)
		return error_new("22023", "instance %u has written no redo", invocation->instance);
	printf("thread %u: %s, checkpoint at SCN %" PRIu64 "\n", invocation->instance,
	       thread->state == THREAD_OPEN ? "open" : "closed", thread->checkpoint);
	struct error *error = redo_read(image, &reading);

	bytes_destroy(&dump.line);
	if (!error_is(error, ENOUGH))
		return error;
	error_free(error);
	return NULL;
}

static struct error *dump_task(void *argument)
{
	const struct invocation *invocation = argument;
	struct image *image;

	TRY(image_open(current_parameters()->image, FILE_READ_ONLY, &image));
	struct error *error = invocation->instance ? dump_thread(image, invocation)
						   : dump_block(image, invocation->block);

	image_close(image);
	return error;
}

struct error *command_dump(struct cluster *cluster, const struct invocation *invocation)
{
	return tool_run(cluster, dump_task, (void *)invocation);
}
