/* Files and block devices of the operating system. */
#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include "common/real/real.h"
#include "common/runtime.h"

#define EXTENSION_LOCK_OFFSET (INT64_MAX - 1)

static int descriptor_of(struct file *file)
{
	return CONTAINER_OF(file, struct real_file, file)->descriptor;
}

struct file_job {
	struct job job;
	struct file *file;
	uint64_t offset, size;
};

static struct error *run_on_file(struct file_job *job, const char *verb, enum wait_event event)
{
	int number = run_job(&job->job, true, event);

	return number ? error_from_errno(number, "could not %s \"%s\"", verb, job->file->path)
		      : NULL;
}

static int run_sync(struct job *job)
{
	return fdatasync(descriptor_of(CONTAINER_OF(job, struct file_job, job)->file)) ? errno : 0;
}

static struct error *real_sync(struct file *file, enum wait_event event)
{
	return run_on_file(&(struct file_job){.job.run = run_sync, .file = file}, "sync", event);
}

static int measure(struct file *file, uint64_t *size)
{
	struct stat status;

	if (file->is_block_device)
		return ioctl(descriptor_of(file), BLKGETSIZE64, size) ? errno : 0;
	if (fstat(descriptor_of(file), &status) != 0)
		return errno;
	*size = status.st_size;
	return 0;
}

static int run_size(struct job *job)
{
	struct file_job *request = CONTAINER_OF(job, struct file_job, job);

	return measure(request->file, &request->size);
}

static struct error *real_size(struct file *file, uint64_t *size)
{
	struct file_job job = {.job.run = run_size, .file = file};

	TRY(run_on_file(&job, "measure", WAIT_FILE_OPERATION));
	*size = job.size;
	return NULL;
}

static struct flock lock_range(short type, uint64_t offset, uint64_t size)
{
	return (struct flock){.l_type = type,
			      .l_whence = SEEK_SET,
			      .l_start = (off_t)offset,
			      .l_len = (off_t)size};
}

/* For a file system without fallocate(). A truncation that raced with another could shrink. */
static int extend_exclusively(struct real_file *real, uint64_t end)
{
	struct flock range = lock_range(F_WRLCK, EXTENSION_LOCK_OFFSET, 1);
	uint64_t size = 0;

	pthread_mutex_lock(&real->extension);
	int number =
		fcntl(real->descriptor, F_OFD_SETLKW, &range) ? errno : measure(&real->file, &size);
	if (number == 0 && size < end && ftruncate(real->descriptor, (off_t)end) != 0)
		number = errno;
	range.l_type = F_UNLCK;
	fcntl(real->descriptor, F_OFD_SETLK, &range);
	pthread_mutex_unlock(&real->extension);
	return number;
}

static int run_allocate(struct job *job)
{
	struct file_job *request = CONTAINER_OF(job, struct file_job, job);
	struct real_file *real = CONTAINER_OF(request->file, struct real_file, file);
	uint64_t end = request->offset + request->size;

	if (real->file.is_block_device) {
		uint64_t size = 0;
		int number = measure(&real->file, &size);

		return number == 0 && size < end ? ENOSPC : number;
	}
	if (fallocate(real->descriptor, 0, (off_t)request->offset, (off_t)request->size) == 0)
		return 0;
	return errno == EOPNOTSUPP ? extend_exclusively(real, end) : errno;
}

static struct error *real_allocate(struct file *file, uint64_t offset, uint64_t size)
{
	struct file_job job = {
		.job.run = run_allocate, .file = file, .offset = offset, .size = size};

	return run_on_file(&job, "grow", WAIT_FILE_OPERATION);
}

static struct error *real_try_lock(struct file *file, uint64_t offset, uint64_t size, bool *locked)
{
	struct flock range = lock_range(F_WRLCK, offset, size);

	*locked = fcntl(descriptor_of(file), F_OFD_SETLK, &range) == 0;
	if (*locked)
		CONTAINER_OF(file, struct real_file, file)->holds_lock = true;
	if (*locked || errno == EAGAIN || errno == EACCES)
		return NULL;
	return error_from_errno(errno, "could not lock \"%s\"", file->path);
}

static struct error *real_test_lock(struct file *file, uint64_t offset, uint64_t size, bool *held)
{
	struct flock range = lock_range(F_WRLCK, offset, size);

	if (fcntl(descriptor_of(file), F_OFD_GETLK, &range) != 0)
		return error_from_errno(errno, "could not test a lock on \"%s\"", file->path);
	*held = range.l_type != F_UNLCK;
	return NULL;
}

static struct error *real_unlock(struct file *file, uint64_t offset, uint64_t size)
{
	struct flock range = lock_range(F_UNLCK, offset, size);

	CONTAINER_OF(file, struct real_file, file)->holds_lock = false;
	if (fcntl(descriptor_of(file), F_OFD_SETLK, &range) != 0)
		return error_from_errno(errno, "could not unlock \"%s\"", file->path);
	return NULL;
}

static void real_close(struct file *file)
{
	if (descriptor_of(file) >= 0)
		close(descriptor_of(file));
	free((char *)file->path);
	free(CONTAINER_OF(file, struct real_file, file));
}

static const struct file_operations real_file_operations = {
	.transfer = real_transfer,
	.sync = real_sync,
	.size = real_size,
	.allocate = real_allocate,
	.try_lock = real_try_lock,
	.test_lock = real_test_lock,
	.unlock = real_unlock,
	.close = real_close,
};

struct open_job {
	struct job job;
	struct real_file *real;
	unsigned flags;
};

static int sync_folder_of(const char *path)
{
	char *copy = xstrdup(path);
	int folder = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int number = folder < 0 || (fsync(folder) != 0 && errno != EINVAL) ? errno : 0;

	if (folder >= 0)
		close(folder);
	free(copy);
	return number;
}

static int run_open(struct job *job)
{
	struct open_job *request = CONTAINER_OF(job, struct open_job, job);
	struct file *file = &request->real->file;
	unsigned flags = request->flags;
	/* Without O_NONBLOCK, a FIFO given by mistake would hang the open. */
	int mode = O_CLOEXEC | O_NONBLOCK | (flags & FILE_READ_ONLY ? O_RDONLY : O_RDWR);
	struct stat status;

	if (flags & FILE_CREATE)
		mode |= O_CREAT | (flags & FILE_EXCLUSIVE ? O_EXCL : 0);
	int descriptor = request->real->descriptor = open(file->path, mode, 0600);
	if (descriptor < 0 || fstat(descriptor, &status) != 0 || fcntl(descriptor, F_SETFL, 0) != 0)
		return errno;
	if (!S_ISREG(status.st_mode) && !S_ISBLK(status.st_mode))
		return S_ISDIR(status.st_mode) ? EISDIR : ENOTBLK;
	file->is_block_device = S_ISBLK(status.st_mode);
	file->identity.device = status.st_dev;
	file->identity.inode = status.st_ino;
	/* Asked for afterwards, since an open that refuses it would still have created the file. */
	file->is_direct = (flags & FILE_DIRECT) && fcntl(descriptor, F_SETFL, O_DIRECT) == 0;
	return (flags & FILE_CREATE) && !file->is_block_device ? sync_folder_of(file->path) : 0;
}

static int run_open_temporary(struct job *job)
{
	struct real_file *real = CONTAINER_OF(job, struct open_job, job)->real;

	real->is_temporary = true;
	real->descriptor = mkostemp((char *)real->file.path, O_CLOEXEC);
	return real->descriptor < 0 || unlink(real->file.path) != 0 ? errno : 0;
}

/* Takes over `path`. */
static struct error *open_with(int (*run)(struct job *), char *path, unsigned flags,
			       struct file **opened)
{
	struct real_file *real = NEW(struct real_file);
	struct open_job job = {.job.run = run, .real = real, .flags = flags};

	real->file.operations = &real_file_operations;
	real->file.path = path;
	pthread_mutex_init(&real->extension, NULL);
	memcpy(real->file.identity.boot_id, current_env()->process.boot_id,
	       sizeof(real->file.identity.boot_id));
	if (run_job(&job.job, true, WAIT_FILE_OPERATION) != 0) {
		struct error *error =
			error_from_errno(job.job.result, "could not open \"%s\"", path);

		real_close(&real->file);
		return error;
	}
	*opened = &real->file;
	return NULL;
}

struct error *real_open(struct env *env, const char *path, unsigned flags, struct file **opened)
{
	return open_with(run_open, xstrdup(path), flags, opened);
}

struct error *real_open_temporary(struct env *env, struct file **opened)
{
	return open_with(run_open_temporary,
			 xasprintf("%s/paraserv-XXXXXX", real_env_of(env)->temporary_folder), 0,
			 opened);
}
