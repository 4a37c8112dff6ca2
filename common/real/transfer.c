/*
 * Reading and writing files: through the worker's ring where that may be, else by helper threads.
 *
 * A write in a ring can outlive its process, and so could land after the process was fenced by its
 * lock. But it keeps its open file alive, and with it that file's locks. So writes go through the
 * ring only on an open file that holds a lock: the lock is then free only after the last of them.
 */
#include <errno.h>
#include <inttypes.h>

#include "common/real/real.h"
#include "common/runtime.h"

#define MOST_VECTORS 128
/* So many extents need no allocation. */
#define FEW_EXTENTS 4

static int run_transfer(struct job *job)
{
	struct transfer *transfer = CONTAINER_OF(job, struct transfer, job);
	struct iovec *next = transfer->vectors, *end = next + transfer->vector_count;
	off_t offset = (off_t)transfer->offset;

	while (next < end) {
		ssize_t done = transfer->direction == IO_READ
				       ? preadv(transfer->descriptor, next, end - next, offset)
				       : pwritev2(transfer->descriptor, next, end - next, offset,
						  transfer->durable ? RWF_DSYNC : 0);

		if (done < 0 && errno == EINTR)
			continue;
		if (done <= 0)
			return done < 0 ? errno : ENODATA;
		for (offset += done; next < end && (size_t)done >= next->iov_len; next++)
			done -= (ssize_t)next->iov_len;
		if (next < end)
			*next = (struct iovec){(uint8_t *)next->iov_base + done,
					       next->iov_len - done};
	}
	return 0;
}

/* Makes one transfer like `model` of each run of adjacent extents, and returns their number. */
static size_t gather(const struct transfer *model, const struct io_extent *extents, size_t count,
		     struct transfer *transfers, struct iovec *vectors)
{
	struct transfer *last = NULL;
	size_t made = 0;

	for (const struct io_extent *extent = extents; extent < extents + count; extent++) {
		if (extent->size == 0)
			continue;
		if (!last || last->vector_count == MOST_VECTORS ||
		    extent->offset != last->offset + last->size) {
			last = &transfers[made++];
			*last = *model;
			last->offset = extent->offset;
			last->vectors = vectors;
		}
		*vectors++ = (struct iovec){extent->data, extent->size};
		last->vector_count++;
		last->size += extent->size;
	}
	return made;
}

/* Without direct I/O, the kernel would copy on the worker's time, and run writes one by one. */
static struct uring *ring_for(struct real_file *real, enum io_direction direction)
{
	if (!real->file.is_direct || (direction == IO_WRITE && !real->holds_lock) ||
	    !current_parameters()->disk_asynch_io)
		return NULL;
	return real_current_uring();
}

/* Returns how many of the first transfers the ring has tried. */
static size_t try_ring(struct uring *ring, struct transfer *transfers, size_t count, bool urgent,
		       const struct wait *wait)
{
	size_t at_once = urgent ? count : (size_t)current_parameters()->io_threads;
	size_t tried = 0;

	for (size_t step = 1; ring && tried < count && step > 0; tried += step)
		step = uring_run(ring, transfers + tried, MIN(count - tried, at_once), wait);
	return tried;
}

/* Notes the ring's verdict, if it is final. What was cut short is done again from its start. */
static bool settle(struct transfer *transfer)
{
	int result = transfer->ring_result;

	if (result >= 0)
		return (size_t)result == transfer->size;
	if (result == -EAGAIN || result == -EINTR || result == -ECANCELED || result == -EOPNOTSUPP)
		return false;
	transfer->job.result = -result;
	return true;
}

static void run_transfers(struct uring *ring, struct transfer *transfers, size_t count, bool urgent,
			  const struct wait *wait)
{
	size_t tried = try_ring(ring, transfers, count, urgent, wait);
	struct list left;

	list_init(&left);
	for (size_t i = 0; i < count; i++) {
		if (i >= tried || !settle(&transfers[i]))
			list_push_back(&left, &transfers[i].job.link);
	}
	if (!list_is_empty(&left))
		run_jobs(&left, urgent, wait);
}

static struct error *transfer_error(const struct file *file, const struct transfer *transfer)
{
	const char *verb = transfer->direction == IO_READ ? "read" : "write";
	struct error *error =
		error_from_errno(transfer->job.result, "could not %s \"%s\" at offset %" PRIu64,
				 verb, file->path, transfer->offset);

	return error->number == ENODATA ? error_detail(error, "The file ends too early.") : error;
}

/* A temporary file is mostly in the kernel's cache, and a copy costs less than another thread. */
static bool read_cached(const struct real_file *real, const struct io_extent *extent)
{
	return preadv2(real->descriptor, &(struct iovec){extent->data, extent->size}, 1,
		       (off_t)extent->offset, RWF_NOWAIT) == (ssize_t)extent->size;
}

struct error *real_transfer(struct file *file, enum io_direction direction,
			    const struct io_extent *extents, size_t count, unsigned flags,
			    enum wait_event event)
{
	struct real_file *real = CONTAINER_OF(file, struct real_file, file);

	if (real->is_temporary && direction == IO_READ && count == 1 && read_cached(real, extents))
		return NULL;

	const struct transfer model = {
		.job.run = run_transfer,
		.descriptor = real->descriptor,
		.direction = direction,
		.durable = flags & IO_DURABLE,
	};
	struct transfer few_transfers[FEW_EXTENTS];
	struct iovec few_vectors[FEW_EXTENTS];
	bool few = count <= FEW_EXTENTS;
	struct transfer *transfers = few ? few_transfers : xcalloc(count, sizeof(*transfers));
	struct iovec *vectors = few ? few_vectors : xcalloc(count, sizeof(*vectors));
	size_t made = gather(&model, extents, count, transfers, vectors);
	struct error *error = NULL;

	run_transfers(ring_for(real, direction), transfers, made, flags & (IO_DURABLE | IO_URGENT),
		      &(struct wait){.event = event, .p1 = extents[0].offset, .p2 = count});
	for (size_t i = 0; i < made && !error; i++) {
		if (transfers[i].job.result)
			error = transfer_error(file, &transfers[i]);
	}
	if (!few) {
		free(transfers);
		free(vectors);
	}
	return error;
}
