/*
 * The body of an image is thread 1, a stripe of blocks, thread 2, a stripe, and so on; after the
 * last thread the blocks run on to the end. So every place is fixed at format, and yet a file is
 * only as long as its data and its highest instance need. An unused thread is a hole. A device has
 * no holes, so it gets fewer threads, and stripes of no blocks.
 */
#include "storage/image/image.h"

#include <inttypes.h>
#include <stdatomic.h>

#include "cgs/voting.h"
#include "common/hash.h"
#include "storage/image/control.h"

#define MAGIC "paraserv image\n"
#define HEADER_SIZE 4096
#define CONTROL_OFFSET (64 * KIB)
#define VOTING_OFFSET MIB
#define BODY_OFFSET (3 * MIB)
#define LEAST_THREAD_SIZE MIB
#define MOST_THREAD_SIZE (64 * GIB)
#define GROWTH_BLOCKS 512

_Static_assert(CONTROL_OFFSET + CONTROL_AREA_SIZE <= VOTING_OFFSET, "the areas overlap");
_Static_assert(VOTING_OFFSET + CGS_VOTING_SIZE <= BODY_OFFSET, "the areas overlap");

/* ---- Layout ---- */

uint64_t image_thread_offset(const struct image *image, instance_id instance)
{
	const struct image_header *header = &image->header;

	ASSERT(instance >= 1 && instance <= header->thread_count);
	return header->body_offset +
	       (instance - 1) * (header->thread_size + header->stripe_blocks * BLOCK_SIZE);
}

static uint64_t threads_before(const struct image_header *header, uint64_t address)
{
	if (header->stripe_blocks == 0)
		return header->thread_count;
	return MIN(header->thread_count, address / header->stripe_blocks + 1);
}

uint64_t image_block_offset(const struct image *image, block_address address)
{
	const struct image_header *header = &image->header;

	return header->body_offset + threads_before(header, address) * header->thread_size +
	       (uint64_t)address * BLOCK_SIZE;
}

struct error *image_end(struct image *image, block_address *end)
{
	block_address low = 0;
	block_address high = UINT32_MAX;
	uint64_t size;

	TRY(file_size(image->file, &size));
	while (low < high) {
		block_address middle = low + (high - low) / 2;

		if (image_block_offset(image, middle) + BLOCK_SIZE <= size)
			low = middle + 1;
		else
			high = middle;
	}
	*end = low;
	return NULL;
}

struct error *image_sync(struct image *image)
{
	mutex_lock(&image->syncing, WAIT_DATA_SYNC);
	struct error *error = image->failed_sync ? error_new("58030", "an earlier sync failed: %s",
							     image->failed_sync->message)
						 : file_sync(image->file, WAIT_DATA_SYNC);

	if (error && !image->failed_sync)
		image->failed_sync = error_copy(error);
	mutex_unlock(&image->syncing);
	return error;
}

/* Stripe by stripe, so that the threads between them stay holes. */
static struct error *allocate_blocks(struct image *image, uint64_t first, uint64_t end)
{
	const struct image_header *header = &image->header;

	while (first < end) {
		uint64_t before = threads_before(header, first);
		uint64_t stop = before == header->thread_count
					? end
					: MIN(end, before * header->stripe_blocks);

		TRY(file_allocate(image->file, image_block_offset(image, (block_address)first),
				  (stop - first) * BLOCK_SIZE));
		first = stop;
	}
	return image_sync(image);
}

struct error *image_grow(struct image *image, block_address end)
{
	block_address known = atomic_load(&image->allocated);
	block_address goal = (block_address)MIN(ROUND_UP((uint64_t)end, GROWTH_BLOCKS), UINT32_MAX);

	if (end <= known)
		return NULL;
	struct error *error = allocate_blocks(image, known, goal);

	if (error_is(error, "53100") && goal > end) {
		error_free(error);
		goal = end;
		error = allocate_blocks(image, known, goal);
	}
	if (error)
		return error_prefix(error, "could not extend the image to %u blocks", end);
	while (known < goal && !atomic_compare_exchange_weak(&image->allocated, &known, goal))
		continue;
	return NULL;
}

/* ---- Opening ---- */

static uint32_t header_checksum(const struct image_header *header)
{
	size_t skipped = offsetof(struct image_header, database_id);

	return crc32c((const char *)header + skipped, sizeof(*header) - skipped);
}

/* What is too short for a header reads as zeros. */
static struct error *read_header(struct file *file, struct image_header *header, uint64_t *size)
{
	*header = (struct image_header){0};
	TRY(file_size(file, size));
	if (*size < HEADER_SIZE)
		return NULL;
	void *sector = xaligned(IO_ALIGNMENT, HEADER_SIZE);
	struct error *error = file_read(file, 0, sector, HEADER_SIZE, 0, WAIT_CONTROL_READ);

	memcpy(header, sector, sizeof(*header));
	free(sector);
	return error;
}

static bool has_magic(const struct image_header *header)
{
	return memcmp(header->magic, MAGIC, sizeof(header->magic)) == 0;
}

static bool layout_is_sane(const struct image_header *header)
{
	return header->block_size == BLOCK_SIZE && instance_is_valid(header->thread_count) &&
	       header->thread_size >= LEAST_THREAD_SIZE &&
	       header->thread_size <= MOST_THREAD_SIZE && header->thread_size % MIB == 0 &&
	       header->stripe_blocks <= UINT32_MAX;
}

static struct error *verify_header(const struct image_header *header, const char *path)
{
	if (!has_magic(header))
		return error_hint(
			error_new("58000", "\"%s\" is not a paraserv image", path),
			"Correct the parameter \"image\", or make one with \"paraserv format\".");
	if (header->version > IMAGE_FORMAT_VERSION)
		return error_hint(error_new("0A000",
					    "the image \"%s\" has format version %u, and this "
					    "paraserv reads up to version %u",
					    path, header->version, IMAGE_FORMAT_VERSION),
				  "Use a newer paraserv.");
	if (header->version == 0 || header->checksum != header_checksum(header) ||
	    !layout_is_sane(header))
		return error_new("XX001", "the header of the image \"%s\" is corrupt", path);
	return NULL;
}

struct error *image_open(const char *path, unsigned flags, struct image **opened)
{
	struct file *file;
	uint64_t size;

	TRY(file_open(path, flags | FILE_DIRECT, &file));
	struct image *image = NEW(struct image);

	image->file = file;
	struct error *error = read_header(file, &image->header, &size);

	if (!error)
		error = verify_header(&image->header, file->path);
	if (error) {
		image_close(image);
		return error;
	}
	*opened = image;
	return NULL;
}

void image_close(struct image *image)
{
	if (!image)
		return;
	file_close(image->file);
	error_free(image->failed_sync);
	free(image);
}

/* ---- Formatting ---- */

static struct error *refuse_if_in_use(struct file *file)
{
	const struct image_header blank = {0};
	struct image_header found;
	uint64_t size;

	TRY(read_header(file, &found, &size));
	if (has_magic(&found))
		return error_new("58P02", "\"%s\" already holds a database", file->path);
	if ((size > 0 && size < HEADER_SIZE) || memcmp(&found, &blank, sizeof(blank)) != 0)
		return error_new("58P02", "\"%s\" is not blank", file->path);
	return NULL;
}

static struct error *plan_device(struct image_header *header, unsigned instances, uint64_t size)
{
	uint64_t fitting = size / 4 / header->thread_size;

	header->thread_count = instances ? instances : MIN(MAX(fitting, 2), MAX_INSTANCES);
	header->stripe_blocks = 0;
	if (header->body_offset + header->thread_count * header->thread_size + 8 * MIB <= size)
		return NULL;
	return error_hint(
		error_new("53100", "the device is too small for %u redo threads of %" PRIu64 " MiB",
			  header->thread_count, header->thread_size / MIB),
		"Lower log_file_size, or use a larger device.");
}

static struct error *plan(struct image *image, const struct image_format_options *options)
{
	struct image_header *header = &image->header;
	uint64_t size;

	*header = (struct image_header){
		.magic = MAGIC,
		.version = IMAGE_FORMAT_VERSION,
		.created = time_wall(),
		.block_size = BLOCK_SIZE,
		.thread_count = options->instances ? options->instances : MAX_INSTANCES,
		.thread_size = ROUND_UP(options->thread_size, MIB),
		.control_offset = CONTROL_OFFSET,
		.voting_offset = VOTING_OFFSET,
		.body_offset = BODY_OFFSET,
	};
	header->stripe_blocks = header->thread_size / BLOCK_SIZE;
	random_bytes(&header->database_id, sizeof(header->database_id));
	header->database_id >>= 1; /* so that SQL can show it as a bigint */
	if (!image->file->is_block_device)
		return NULL;
	TRY(file_size(image->file, &size));
	return plan_device(header, options->instances, size);
}

/* The scan of a file judges every block that is not blank, so nothing older may stay in one. */
static struct error *wipe(struct image *image)
{
	uint8_t *memory = xaligned(IO_ALIGNMENT, 2 * MIB);
	uint8_t *zeros = memory + MIB;
	uint64_t size;
	struct error *error = file_size(image->file, &size);

	if (image->file->is_block_device)
		size = MIB;
	size -= size % IO_ALIGNMENT;
	for (uint64_t offset = 0; !error && offset < size; offset += MIB) {
		size_t piece = MIN(MIB, size - offset);

		error = file_read(image->file, offset, memory, piece, 0, WAIT_CONTROL_READ);
		if (!error && memcmp(memory, zeros, piece) != 0)
			error = file_write(image->file, offset, zeros, piece, IO_DURABLE,
					   WAIT_CONTROL_WRITE);
	}
	free(memory);
	return error;
}

static struct error *write_first_block(struct image *image)
{
	struct block_header *block = xaligned(IO_ALIGNMENT, BLOCK_SIZE);
	struct block_transfer transfer = {IMAGE_FIRST_BLOCK, block};

	*block = (struct block_header){.address = IMAGE_FIRST_BLOCK, .kind = BLOCK_EMPTY};
	struct error *error = image_write_blocks(image, &transfer, 1, WAIT_DATA_WRITE);

	free(block);
	return error;
}

/* The header goes last: until then there is no image. */
struct error *image_format_end(struct image *image)
{
	TRY(file_sync(image->file, WAIT_DATA_SYNC));
	void *sector = xaligned(IO_ALIGNMENT, HEADER_SIZE);

	image->header.checksum = header_checksum(&image->header);
	memcpy(sector, &image->header, sizeof(image->header));
	struct error *error =
		file_write(image->file, 0, sector, HEADER_SIZE, IO_DURABLE, WAIT_CONTROL_WRITE);

	free(sector);
	return error;
}

static struct error *lay_out(struct image *image, const struct image_format_options *options)
{
	if (!options->overwrite)
		TRY(refuse_if_in_use(image->file));
	TRY(plan(image, options));
	TRY(wipe(image));
	TRY(file_allocate(image->file, 0, BODY_OFFSET));
	TRY(image_grow(image, IMAGE_FIRST_BLOCK + 1));
	TRY(control_format(image));
	TRY(cgs_format(image->file, VOTING_OFFSET));
	return write_first_block(image);
}

struct error *image_format_begin(const char *path, const struct image_format_options *options,
				 struct image **image)
{
	*image = NEW(struct image);
	if (options->thread_size < LEAST_THREAD_SIZE || options->thread_size > MOST_THREAD_SIZE)
		return error_new("22023", "a redo thread must have between 1M and 64G");
	if (options->instances > MAX_INSTANCES)
		return error_new("22023", "an image serves at most %d instances", MAX_INSTANCES);
	TRY(file_open(path, FILE_CREATE | FILE_DIRECT, &(*image)->file));
	return lay_out(*image, options);
}

struct error *image_format(const char *path, const struct image_format_options *options)
{
	struct image *image;
	struct error *error = image_format_begin(path, options, &image);

	if (!error)
		error = image_format_end(image);
	image_close(image);
	return error;
}
