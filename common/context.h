/*
 * Stacks, and switching between them. The switch makes no system call on x86-64, uses ucontext
 * elsewhere, and keeps AddressSanitizer and ThreadSanitizer informed.
 */
#pragma once

#include "common/base.h"

#if !defined(__x86_64__) && !defined(CONTEXT_PORTABLE)
#define CONTEXT_PORTABLE
#endif
#ifdef CONTEXT_PORTABLE
#include <ucontext.h>
#endif

struct stack {
	uint8_t *base; /* the lowest usable address; guard pages lie below it */
	size_t size;
};

struct stack stack_map(size_t size);
void stack_unmap(struct stack stack);

/* A place to resume. Zeroed, it can receive whatever is running, as `from` of a switch. */
struct context {
#ifdef CONTEXT_PORTABLE
	ucontext_t registers;
#else
	void *stack_pointer;
#endif
	void (*function)(void *argument);
	void *argument;

	/* For the sanitizers. */
	struct context *resumed_by;
	const void *stack_base;
	size_t stack_size;
	void *fake_stack;
	void *fiber;
	void *own_fiber;
};

/* The first switch to it calls `function`, which must end with context_exit(). */
void context_init(struct context *context, struct stack stack, void (*function)(void *),
		  void *argument);
/* For a context that was initialised and will not run again. */
void context_destroy(struct context *context);

void context_switch(struct context *from, struct context *to);
_Noreturn void context_exit(struct context *from, struct context *to);
