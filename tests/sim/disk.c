#include "tests/sim/disk.h"

#include <errno.h>

#define MOST_LOCKS 8
#define LARGE_WRITE (256 * KIB)

struct stored_file {
	struct list link;
	char *path; /* NULL for a temporary file */
	uint64_t inode;
	struct medium medium;
};

struct handle {
	struct file file;
	struct list link;
	struct process *process;
	struct stored_file *stored;
	bool read_only;
	struct range locks[MOST_LOCKS];
	size_t lock_count;
};

/* One call, on the stack of the task that made it. */
struct request {
	struct latch latch;
	struct wait_queue waiter;
	size_t unfinished;
	int failure;
};

struct transfer {
	struct list link;
	struct request *request;
	struct process *process;
	struct stored_file *stored;
	enum io_direction direction;
	struct io_extent extent;
	enum wait_event event;
	bool durable;
	bool is_cut_off;
};

struct disk disk;

static struct handle *handle_of(struct file *file)
{
	return CONTAINER_OF(file, struct handle, file);
}

void disk_init(void)
{
	list_init(&disk.files);
	list_init(&disk.handles);
	list_init(&disk.transfers);
}

static nanoseconds draw_delay(const struct process *process)
{
	nanoseconds stall = MAX(process->io_stalled_until - world.now, 0);

	return stall + draw_scaled(disk.least_delay,
				   one_in(disk.slow_odds) ? disk.slow_delay : disk.most_delay);
}

static void release_locks(void *process)
{
	LIST_FOR_EACH_SAFE(handle, &disk.handles, struct handle, link) {
		if (handle->process == process)
			list_remove(&handle->link);
	}
}

void disk_bury(struct process *process)
{
	if (process->transfers_in_flight == 0)
		schedule(draw_scaled(MICROSECOND, 20 * MILLISECOND), release_locks, process);
}

static void write_some_sectors(const struct transfer *transfer)
{
	const struct io_extent *extent = &transfer->extent;
	size_t unit = one_in(2) ? MEDIUM_SECTOR : MEDIUM_PAGE;

	for (size_t done = 0; done < extent->size; done += unit) {
		if (one_in(2))
			medium_write(&transfer->stored->medium, extent->offset + done,
				     (uint8_t *)extent->data + done, MIN(unit, extent->size - done),
				     false);
	}
}

static bool fails(const struct process *process, enum wait_event event)
{
	return (process->io_error_event == ANY_TRANSFER || process->io_error_event == event) &&
	       one_in(process->io_error_odds);
}

/* Returns 0 or an errno. */
static int carry_out(const struct transfer *transfer)
{
	const struct io_extent *extent = &transfer->extent;
	struct medium *medium = &transfer->stored->medium;
	struct range range = {extent->offset, extent->offset + extent->size};

	if (fails(transfer->process, transfer->event)) {
		TRACE("fault: a %s of instance %u fails",
		      transfer->direction == IO_READ ? "read" : "write", transfer->process->node);
		if (transfer->direction == IO_WRITE)
			write_some_sectors(transfer);
		return EIO;
	}
	if (transfer->direction == IO_READ) {
		if (range.end > medium->size)
			return ENODATA;
		medium_read(medium, extent->offset, extent->data, extent->size);
		return 0;
	}
	if (disk.is_full && !medium_is_reserved(medium, range))
		return ENOSPC;
	if (disk.on_write && transfer->stored->path)
		disk.on_write(transfer->process, transfer->stored->path, medium, extent);
	add_to_digest(extent->data, extent->size);
	medium_write(medium, extent->offset, extent->data, extent->size, transfer->durable);
	return 0;
}

static void finish_transfer(void *argument)
{
	struct transfer *transfer = argument;
	struct process *process = transfer->process;
	struct request *request = transfer->request;
	int failure = transfer->is_cut_off ? 0 : carry_out(transfer);

	list_remove(&transfer->link);
	free(transfer);
	process->transfers_in_flight--;
	if (process->is_dead) {
		disk_bury(process);
		return;
	}
	request->failure = request->failure ? request->failure : failure;
	if (--request->unfinished == 0)
		wake_all(&request->waiter);
}

/* Leaves a window in which a reader finds the write half done. */
static void start_landing(void *argument)
{
	struct transfer *transfer = argument;

	if (!transfer->is_cut_off && !disk.is_full)
		write_some_sectors(transfer);
	schedule(draw_scaled(MICROSECOND, disk.least_delay), finish_transfer, transfer);
}

static void check_alignment(const struct handle *handle, const struct io_extent *extent)
{
	REQUIRE(!handle->file.is_direct ||
			(extent->offset | extent->size | (uintptr_t)extent->data) % IO_ALIGNMENT ==
				0,
		"instance %u makes a direct transfer that is not aligned", handle->process->node);
}

static struct error *simulated_transfer(struct file *file, enum io_direction direction,
					const struct io_extent *extents, size_t count,
					unsigned flags, enum wait_event event)
{
	struct handle *handle = handle_of(file);
	struct request request = {.unfinished = count};
	struct wait wait = {.event = event, .p1 = extents[0].offset, .p2 = count};

	if (direction == IO_WRITE && handle->read_only)
		return error_from_errno(EBADF, "could not write \"%s\"", file->path);
	for (size_t i = 0; i < count; i++) {
		struct transfer *transfer = NEW(struct transfer);
		bool in_halves = direction == IO_WRITE && one_in(8);
		bool is_large = direction == IO_WRITE && extents[i].size >= LARGE_WRITE;

		check_alignment(handle, &extents[i]);
		*transfer = (struct transfer){
			.request = &request,
			.process = handle->process,
			.stored = handle->stored,
			.direction = direction,
			.extent = extents[i],
			.event = event,
			.durable = flags & IO_DURABLE,
		};
		list_push_back(&disk.transfers, &transfer->link);
		handle->process->transfers_in_flight++;
		schedule(draw_delay(handle->process) +
				 (is_large ? handle->process->large_write_delay : 0),
			 in_halves ? start_landing : finish_transfer, transfer);
	}
	if (direction == IO_WRITE && disk.on_submit)
		disk.on_submit(handle->process);
	latch_acquire(&request.latch);
	while (request.unfinished > 0)
		wait_for(&request.waiter, &request.latch, &wait);
	latch_release(&request.latch);
	if (request.failure)
		return error_from_errno(request.failure, "could not %s \"%s\"",
					direction == IO_READ ? "read" : "write", file->path);
	return NULL;
}

static struct error *simulated_sync(struct file *file, enum wait_event event)
{
	struct handle *handle = handle_of(file);
	uint64_t writes = handle->stored->medium.writes;

	park_for(2 * draw_delay(handle->process), event);
	if (fails(handle->process, event)) {
		TRACE("fault: a sync of instance %u fails", handle->process->node);
		return error_from_errno(EIO, "could not sync \"%s\"", file->path);
	}
	medium_sync(&handle->stored->medium, writes);
	return NULL;
}

static struct error *simulated_size(struct file *file, uint64_t *size)
{
	park_for(disk.least_delay, WAIT_FILE_OPERATION);
	*size = handle_of(file)->stored->medium.size;
	return NULL;
}

static struct error *simulated_allocate(struct file *file, uint64_t offset, uint64_t size)
{
	struct handle *handle = handle_of(file);
	struct range range = {offset, offset + size};

	park_for(draw_delay(handle->process), WAIT_FILE_OPERATION);
	if (disk.is_full && !medium_is_reserved(&handle->stored->medium, range))
		return error_from_errno(ENOSPC, "could not grow \"%s\"", file->path);
	medium_reserve(&handle->stored->medium, range);
	return NULL;
}

static bool overlap(struct range range, uint64_t offset, uint64_t size)
{
	return range.start < offset + size && offset < range.end;
}

static struct error *simulated_test_lock(struct file *file, uint64_t offset, uint64_t size,
					 bool *held)
{
	*held = false;
	LIST_FOR_EACH(other, &disk.handles, struct handle, link) {
		if (&other->file == file ||
		    memcmp(&other->file.identity, &file->identity, sizeof(file->identity)) != 0)
			continue;
		for (size_t i = 0; i < other->lock_count; i++)
			*held |= overlap(other->locks[i], offset, size);
	}
	return NULL;
}

/* Ranges are released whole, which is how they are used. */
static struct error *simulated_unlock(struct file *file, uint64_t offset, uint64_t size)
{
	struct handle *handle = handle_of(file);

	for (size_t i = handle->lock_count; i-- > 0;) {
		if (overlap(handle->locks[i], offset, size))
			handle->locks[i] = handle->locks[--handle->lock_count];
	}
	return NULL;
}

static struct error *simulated_try_lock(struct file *file, uint64_t offset, uint64_t size,
					bool *locked)
{
	struct handle *handle = handle_of(file);
	bool held;

	TRY(simulated_test_lock(file, offset, size, &held));
	*locked = !held;
	if (held)
		return NULL;
	TRY(simulated_unlock(file, offset, size));
	ASSERT(handle->lock_count < MOST_LOCKS);
	handle->locks[handle->lock_count++] = (struct range){offset, offset + size};
	return NULL;
}

static void simulated_close(struct file *file)
{
	struct handle *handle = handle_of(file);

	if (!handle->stored->path) {
		medium_destroy(&handle->stored->medium);
		free(handle->stored);
	}
	list_remove(&handle->link);
	free(handle);
}

static const struct file_operations operations = {
	.transfer = simulated_transfer,
	.sync = simulated_sync,
	.size = simulated_size,
	.allocate = simulated_allocate,
	.try_lock = simulated_try_lock,
	.test_lock = simulated_test_lock,
	.unlock = simulated_unlock,
	.close = simulated_close,
};

static struct file *open_handle(struct env *env, struct stored_file *stored, unsigned flags)
{
	struct handle *handle = NEW(struct handle);

	handle->file = (struct file){
		.operations = &operations,
		.path = stored->path ? stored->path : "temporary",
		.identity = {.device = 1, .inode = stored->inode},
		.is_direct = flags & FILE_DIRECT,
	};
	memcpy(handle->file.identity.boot_id, env->process.boot_id, sizeof(env->process.boot_id));
	handle->process = process_of(env);
	handle->stored = stored;
	handle->read_only = flags & FILE_READ_ONLY;
	list_push_back(&disk.handles, &handle->link);
	return &handle->file;
}

static struct stored_file *create_file(void)
{
	struct stored_file *stored = NEW(struct stored_file);

	medium_init(&stored->medium);
	return stored;
}

struct error *disk_open(struct env *env, const char *path, unsigned flags, struct file **opened)
{
	park_for(disk.least_delay, WAIT_FILE_OPERATION);
	LIST_FOR_EACH(stored, &disk.files, struct stored_file, link) {
		if (strcmp(stored->path, path) != 0)
			continue;
		if (flags & FILE_EXCLUSIVE)
			return error_from_errno(EEXIST, "could not open \"%s\"", path);
		*opened = open_handle(env, stored, flags);
		return NULL;
	}
	if (!(flags & FILE_CREATE))
		return error_from_errno(ENOENT, "could not open \"%s\"", path);

	struct stored_file *created = create_file();
	created->path = xstrdup(path);
	list_push_back(&disk.files, &created->link);
	created->inode = list_length(&disk.files);
	*opened = open_handle(env, created, flags);
	return NULL;
}

struct error *disk_open_temporary(struct env *env, struct file **opened)
{
	*opened = open_handle(env, create_file(), 0);
	return NULL;
}

void disk_cut_off(struct host *host)
{
	LIST_FOR_EACH(transfer, &disk.transfers, struct transfer, link) {
		if (transfer->process->host != host || transfer->is_cut_off)
			continue;
		transfer->is_cut_off = true;
		if (transfer->direction == IO_WRITE)
			write_some_sectors(transfer);
	}
	LIST_FOR_EACH_SAFE(handle, &disk.handles, struct handle, link) {
		if (handle->process->host == host)
			list_remove(&handle->link);
	}
}

void disk_lose_power(void)
{
	LIST_FOR_EACH(stored, &disk.files, struct stored_file, link)
		medium_lose_power(&stored->medium);
}
