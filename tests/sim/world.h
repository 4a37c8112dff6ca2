/*
 * The simulated world: virtual time, one stream of random numbers, and a queue of events. All that
 * happens is an event, or a thread that an event resumed, so a seed fixes the whole run.
 * docs/simulator.md has the overview.
 */
#pragma once

#include "common/clock.h"
#include "common/instance.h"

struct event {
	nanoseconds when;
	uint64_t order;
	void (*fire)(void *argument);
	void *argument;
};

struct world {
	uint64_t seed;
	uint64_t draws;
	uint64_t digest;
	nanoseconds now;
	bool finished;
	bool tracing;
	struct event *events; /* a binary heap */
	size_t event_count, event_capacity;
	uint64_t events_made;
	void (*explain_failure)(void);
	const char *replay_options;
};

/* Each seed has a process of its own, which never frees what the run allocates. */
extern struct world world;

void world_run(void);
/* An event cannot be withdrawn: `fire` checks whether it still matters. */
void schedule(nanoseconds delay, void (*fire)(void *argument), void *argument);
void add_to_digest(const void *data, size_t size);

uint64_t draw(void);
int64_t draw_between(int64_t least, int64_t most);
/* Each power of two is equally likely, so that small values are as common as large ones. */
int64_t draw_scaled(int64_t least, int64_t most);
/* Never, for 0. */
bool one_in(uint64_t odds);
/* NO_INSTANCE for the empty set. */
instance_id draw_member(instance_set set);
#define DRAW_FROM(...)                                                                             \
	((const int64_t[]){__VA_ARGS__}[draw() % ARRAY_SIZE(((const int64_t[]){__VA_ARGS__}))])

/* One line of the story, under --trace. Its arguments must not draw. */
#define TRACE(...) (world.tracing ? print_story(__VA_ARGS__) : (void)0)
PRINTF_LIKE(1, 2) void print_story(const char *format, ...);

/* Ends the run as failed. */
_Noreturn PRINTF_LIKE(1, 2) void violation(const char *format, ...);
#define REQUIRE(condition, ...) ((condition) ? (void)0 : violation(__VA_ARGS__))
/* Frees the error, or fails the run with it. */
struct error;
void require_ok(struct error *error, const char *action);

/* Declares both ends of a call that the linker diverts; meson.build lists them. */
#define WRAP(function) __typeof__(function) __wrap_##function, __real_##function
