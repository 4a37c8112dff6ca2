/*
 * Files and block devices. Unless it says otherwise, a call parks the task while another thread
 * does the work, and cannot be interrupted. Any number of tasks may use one file at once.
 */
#pragma once

#include "common/error.h"
#include "common/wait.h"

/* Direct I/O wants memory aligned to this; offsets and sizes too, to be safe on every device. */
#define IO_ALIGNMENT 4096

enum file_flags {
	FILE_READ_ONLY = 1 << 0,
	FILE_CREATE = 1 << 1,	 /* if it is missing; mode 0600; the new name is synced */
	FILE_EXCLUSIVE = 1 << 2, /* with FILE_CREATE: fail if it exists */
	FILE_DIRECT = 1 << 3,	 /* try O_DIRECT; `is_direct` tells whether it was granted */
};

enum io_flags {
	IO_DURABLE = 1 << 0, /* this write is on stable storage when the call returns */
	IO_URGENT = 1 << 1,  /* never queues behind bulk I/O. IO_DURABLE implies it */
};

enum io_direction {
	IO_READ,
	IO_WRITE,
};

struct io_extent {
	uint64_t offset;
	void *data;
	size_t size;
};

/* A lock proves something only between files of equal identity. */
struct file_identity {
	uint8_t boot_id[16];
	uint64_t device;
	uint64_t inode;
};

struct file;

/* An env implements these; so can a wrapper around another file. */
struct file_operations {
	struct error *(*transfer)(struct file *file, enum io_direction direction,
				  const struct io_extent *extents, size_t count, unsigned flags,
				  enum wait_event event);
	struct error *(*sync)(struct file *file, enum wait_event event);
	struct error *(*size)(struct file *file, uint64_t *size);
	struct error *(*allocate)(struct file *file, uint64_t offset, uint64_t size);
	struct error *(*try_lock)(struct file *file, uint64_t offset, uint64_t size, bool *locked);
	struct error *(*test_lock)(struct file *file, uint64_t offset, uint64_t size, bool *held);
	struct error *(*unlock)(struct file *file, uint64_t offset, uint64_t size);
	void (*close)(struct file *file);
};

struct file {
	const struct file_operations *operations;
	const char *path;
	struct file_identity identity;
	bool is_direct;
	bool is_block_device;
};

/* The error's `number` tells ENOENT and EEXIST from the rest. */
MUST_USE struct error *file_open(const char *path, unsigned flags, struct file **opened);
/* A file with no name, which vanishes when closed. It needs no alignment. */
MUST_USE struct error *file_open_temporary(struct file **opened);
/* Releases its locks. Never waits. Accepts NULL. */
void file_close(struct file *file);

/* All of it or an error: reading past the end is one. `flags` are io_flags. */
MUST_USE struct error *file_read(struct file *file, uint64_t offset, void *data, size_t size,
				 unsigned flags, enum wait_event event);
MUST_USE struct error *file_write(struct file *file, uint64_t offset, const void *data, size_t size,
				  unsigned flags, enum wait_event event);
/*
 * Many extents at once, in parallel and in no promised order. Those that follow each other in both
 * the array and the file go as one vectored call. After an error, any of them may have been done.
 */
MUST_USE struct error *file_read_many(struct file *file, const struct io_extent *extents,
				      size_t count, unsigned flags, enum wait_event event);
MUST_USE struct error *file_write_many(struct file *file, const struct io_extent *extents,
				       size_t count, unsigned flags, enum wait_event event);
/* Makes durable the writes that returned before this call, and the file's size. */
MUST_USE struct error *file_sync(struct file *file, enum wait_event event);

MUST_USE struct error *file_size(struct file *file, uint64_t *size);
/*
 * Reserves space for a range, and extends the file to hold it. It changes no data, so instances may
 * call it at once; new space reads as zeroes. 53100 if the disk or the device is too small.
 */
MUST_USE struct error *file_allocate(struct file *file, uint64_t offset, uint64_t size);

/*
 * Exclusive byte-range locks that belong to this open file (OFD locks), and end with it or with its
 * process. Two opens in one process exclude each other. These never wait.
 */
MUST_USE struct error *file_try_lock(struct file *file, uint64_t offset, uint64_t size,
				     bool *locked);
/* Whether another open file holds any of the range. */
MUST_USE struct error *file_test_lock(struct file *file, uint64_t offset, uint64_t size,
				      bool *held);
MUST_USE struct error *file_unlock(struct file *file, uint64_t offset, uint64_t size);
