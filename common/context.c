#include "common/context.h"

#include <sanitizer/asan_interface.h>
#include <sys/mman.h>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#endif

/* A multiple of every page size, and wider than the frames of libraries that do not probe. */
#define GUARD_SIZE (64 * KIB)

struct stack stack_map(size_t size)
{
	size = ROUND_UP(size, GUARD_SIZE);
	uint8_t *mapping = mmap(NULL, GUARD_SIZE + size, PROT_READ | PROT_WRITE,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_STACK, -1, 0);

	ASSERT(mapping != MAP_FAILED);
	int guarded = mprotect(mapping, GUARD_SIZE, PROT_NONE);
	ASSERT(guarded == 0);
	/* A huge page would make the first touch of a large stack cost 2 MiB. */
	madvise(mapping + GUARD_SIZE, size, MADV_NOHUGEPAGE);
	return (struct stack){mapping + GUARD_SIZE, size};
}

void stack_unmap(struct stack stack)
{
	munmap(stack.base - GUARD_SIZE, GUARD_SIZE + stack.size);
}

/* Inlined even without optimisation: ThreadSanitizer pairs each return with a call on one fiber. */
static inline __attribute__((always_inline)) void
announce_departure(struct context *from, struct context *to, bool for_good)
{
#ifdef __SANITIZE_ADDRESS__
	to->resumed_by = from;
	__sanitizer_start_switch_fiber(for_good ? NULL : &from->fake_stack, to->stack_base,
				       to->stack_size);
#endif
#ifdef __SANITIZE_THREAD__
	from->fiber = __tsan_get_current_fiber();
	__tsan_switch_to_fiber(to->fiber, 0);
#endif
}

static void announce_arrival(struct context *context)
{
#ifdef __SANITIZE_ADDRESS__
	__sanitizer_finish_switch_fiber(context->fake_stack, &context->resumed_by->stack_base,
					&context->resumed_by->stack_size);
#endif
}

static void enter(struct context *context)
{
	announce_arrival(context);
	context->function(context->argument);
	UNREACHABLE();
}

#ifdef CONTEXT_PORTABLE

/* makecontext() passes only ints. */
static void enter_by_halves(unsigned high, unsigned low)
{
	enter((struct context *)(uintptr_t)((uint64_t)high << 32 | low));
}

static void prepare_registers(struct context *context, struct stack stack)
{
	uint64_t address = (uintptr_t)context;

	getcontext(&context->registers);
	context->registers.uc_stack = (stack_t){.ss_sp = stack.base, .ss_size = stack.size};
	makecontext(&context->registers, (void (*)(void))enter_by_halves, 2,
		    (unsigned)(address >> 32), (unsigned)address);
}

#define SWAP_REGISTERS(from, to) swapcontext(&(from)->registers, &(to)->registers)

#else

/*
 * The System V ABI has a callee keep six registers. It also keeps the floating-point control words,
 * which nothing here changes.
 */
void context_swap_stacks(void **save, void *load);
void context_first_frame(void);
__asm__(".text\n"
	".globl context_swap_stacks\n"
	".type context_swap_stacks, @function\n"
	"context_swap_stacks:\n"
	"  push %rbp; push %rbx; push %r12; push %r13; push %r14; push %r15\n"
	"  mov %rsp, (%rdi)\n"
	"  mov %rsi, %rsp\n"
	"  pop %r15; pop %r14; pop %r13; pop %r12; pop %rbx; pop %rbp\n"
	"  ret\n"
	".size context_swap_stacks, . - context_swap_stacks\n"
	".globl context_first_frame\n"
	".type context_first_frame, @function\n"
	"context_first_frame:\n"
	"  .cfi_startproc\n"
	"  .cfi_undefined %rip\n"
	"  mov %r12, %rdi\n"
	"  call *%rbx\n"
	"  ud2\n"
	"  .cfi_endproc\n"
	".size context_first_frame, . - context_first_frame\n");

/* What context_swap_stacks pops. The padding leaves the stack aligned for the first call. */
struct first_frame {
	void *r15, *r14, *r13;
	struct context *r12;
	void (*rbx)(struct context *);
	void *rbp;
	void (*return_address)(void);
	void *padding[2];
};

static void prepare_registers(struct context *context, struct stack stack)
{
	struct first_frame *frame = (struct first_frame *)(void *)(stack.base + stack.size) - 1;

	*frame = (struct first_frame){
		.r12 = context, .rbx = enter, .return_address = context_first_frame};
	context->stack_pointer = frame;
}

#define SWAP_REGISTERS(from, to) context_swap_stacks(&(from)->stack_pointer, (to)->stack_pointer)

#endif

void context_init(struct context *context, struct stack stack, void (*function)(void *),
		  void *argument)
{
	*context = (struct context){
		.function = function,
		.argument = argument,
		.stack_base = stack.base,
		.stack_size = stack.size,
	};
#ifdef __SANITIZE_THREAD__
	context->fiber = context->own_fiber = __tsan_create_fiber(0);
#endif
	prepare_registers(context, stack);
}

void context_destroy(struct context *context)
{
#ifdef __SANITIZE_THREAD__
	__tsan_destroy_fiber(context->own_fiber);
#endif
	/* The frames that never returned left their red zones behind, near the top. */
	ASAN_UNPOISON_MEMORY_REGION((const uint8_t *)context->stack_base + context->stack_size -
					    GUARD_SIZE,
				    GUARD_SIZE);
}

void context_switch(struct context *from, struct context *to)
{
	announce_departure(from, to, false);
	SWAP_REGISTERS(from, to);
	announce_arrival(from);
}

void context_exit(struct context *from, struct context *to)
{
	announce_departure(from, to, true);
	SWAP_REGISTERS(from, to);
	UNREACHABLE();
}
