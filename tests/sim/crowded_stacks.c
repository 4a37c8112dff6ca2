/*
 * A guard page makes each stack two mappings, and Linux gives a process 65,530. A dead instance's
 * stacks stay, since its transfers may point into them, and so a large cluster would run out after
 * a few restarts. Its stacks go without guards, which lets the kernel merge them.
 */
#include <sys/mman.h>

#include "common/context.h"
#include "tests/sim/cluster.h"

#define MOST_GUARDED_INSTANCES 8

struct stack __real_stack_map(size_t size);
struct stack __wrap_stack_map(size_t size);
void __real_stack_unmap(struct stack stack);
void __wrap_stack_unmap(struct stack stack);

struct stack __wrap_stack_map(size_t size)
{
	if (cluster.size <= MOST_GUARDED_INSTANCES)
		return __real_stack_map(size);
	uint8_t *base = mmap(NULL, size, PROT_READ | PROT_WRITE,
			     MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

	REQUIRE(base != MAP_FAILED, "there is no room for another stack");
	madvise(base, size, MADV_NOHUGEPAGE);
	return (struct stack){base, size};
}

/* Unmapping would split the merged mapping again. */
void __wrap_stack_unmap(struct stack stack)
{
	if (cluster.size <= MOST_GUARDED_INSTANCES)
		__real_stack_unmap(stack);
	else
		madvise(stack.base, stack.size, MADV_DONTNEED);
}
