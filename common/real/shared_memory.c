/* System V segments, side by side in one range of addresses. */
#include <errno.h>
#include <sys/mman.h>
#include <sys/shm.h>
#include <unistd.h>

#include "common/real/real.h"

struct kernel_limits {
	size_t page;
	struct shminfo most;
	struct shm_info used;
};

static void read_limits(struct kernel_limits *limits)
{
	*limits = (struct kernel_limits){.page = (size_t)sysconf(_SC_PAGESIZE)};
	if (shmctl(0, IPC_INFO, (struct shmid_ds *)(void *)&limits->most) < 0 ||
	    shmctl(0, SHM_INFO, (struct shmid_ds *)(void *)&limits->used) < 0)
		limits->most = (struct shminfo){
			.shmmax = SIZE_MAX, .shmmni = SIZE_MAX, .shmall = SIZE_MAX};
}

static struct error *limit_too_low(const char *setting, size_t value, size_t needed, size_t size)
{
	struct error *error = error_new(
		"53200",
		"%zu bytes of shared memory need kernel.%s to be at least %zu, and it is %zu", size,
		setting, needed, value);

	return error_hint(error,
			  "Run \"sysctl -w kernel.%s=%zu\", or lower db_block_buffers, "
			  "shared_pool_size or large_pool_size.",
			  setting, needed);
}

static struct error *check_limits(const struct kernel_limits *limits, size_t size)
{
	size_t pages = size / limits->page, used_ids = (size_t)limits->used.used_ids;

	if (limits->used.shm_tot + pages > limits->most.shmall)
		return limit_too_low("shmall", limits->most.shmall, limits->used.shm_tot + pages,
				     size);
	if (used_ids >= limits->most.shmmni)
		return limit_too_low("shmmni", limits->most.shmmni, used_ids + 1, size);

	size_t least = DIVIDE_UP(pages, limits->most.shmmni - used_ids) * limits->page;

	return limits->most.shmmax < least
		       ? limit_too_low("shmmax", limits->most.shmmax, least, size)
		       : NULL;
}

static struct error *no_shared_memory(int number, size_t size)
{
	struct error *error =
		error_from_errno(number, "could not get %zu bytes of shared memory", size);

	text_copy(error->sqlstate, sizeof(error->sqlstate), "53200");
	return error_hint(error, "Lower db_block_buffers, shared_pool_size or large_pool_size.");
}

/* Returns 0 or an errno. The segment is marked for removal, so it ends with the process. */
static int attach(uint8_t *place, size_t size, struct bytes *segments)
{
	struct shared_segment segment = {shmget(IPC_PRIVATE, size, IPC_CREAT | 0600), size};

	if (segment.id < 0)
		return errno;
	int number = shmat(segment.id, place, SHM_REMAP) == place ? 0 : errno;

	shmctl(segment.id, IPC_RMID, NULL);
	bytes_append(segments, &segment, sizeof(segment));
	return number;
}

struct error *real_map_shared(struct env *env, size_t size, void **memory, struct bytes *segments)
{
	struct kernel_limits limits;

	read_limits(&limits);
	size = ROUND_UP(size, limits.page);
	TRY(check_limits(&limits, size));

	/*
	 * The sanitizers follow mmap and not shmat, so the segments replace an ordinary mapping.
	 * Its last page stays, as a guard.
	 */
	uint8_t *place =
		mmap(NULL, size + limits.page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	size_t largest = limits.most.shmmax / limits.page * limits.page;

	if (place == MAP_FAILED)
		return no_shared_memory(errno, size);
	for (size_t done = 0; done < size; done += MIN(size - done, largest)) {
		int number = attach(place + done, MIN(size - done, largest), segments);

		if (number != 0) {
			munmap(place, size + limits.page);
			return no_shared_memory(number, size);
		}
	}
	madvise(place, size, MADV_HUGEPAGE);
	*memory = place;
	return NULL;
}

void real_unmap_shared(struct env *env, void *memory, size_t size)
{
	munmap(memory, size + (size_t)sysconf(_SC_PAGESIZE));
}
