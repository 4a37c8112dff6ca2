#include "tests/sim/world.h"

#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "common/error.h"
#include "common/hash.h"

struct world world;

static bool is_earlier(const struct event *a, const struct event *b)
{
	return a->when != b->when ? a->when < b->when : a->order < b->order;
}

void schedule(nanoseconds delay, void (*fire)(void *argument), void *argument)
{
	struct event event = {world.now + MAX(delay, 0), world.events_made++, fire, argument};
	size_t hole = world.event_count++;

	if (hole == world.event_capacity) {
		world.event_capacity = MAX(2 * hole, 256);
		world.events = xrealloc(world.events, world.event_capacity * sizeof(event));
	}
	for (; hole > 0 && is_earlier(&event, &world.events[(hole - 1) / 2]); hole = (hole - 1) / 2)
		world.events[hole] = world.events[(hole - 1) / 2];
	world.events[hole] = event;
}

static struct event take_first(void)
{
	struct event first = world.events[0], last = world.events[--world.event_count];
	size_t hole = 0;

	for (size_t child = 1; child < world.event_count; child = 2 * hole + 1) {
		if (child + 1 < world.event_count &&
		    is_earlier(&world.events[child + 1], &world.events[child]))
			child++;
		if (!is_earlier(&world.events[child], &last))
			break;
		world.events[hole] = world.events[child];
		hole = child;
	}
	world.events[hole] = last;
	return first;
}

void world_run(void)
{
	while (!world.finished) {
		REQUIRE(world.event_count > 0,
			"invariant 12: everything waits, and nothing will happen");
		struct event event = take_first();

		world.now = event.when;
		event.fire(event.argument);
	}
}

void add_to_digest(const void *data, size_t size)
{
	world.digest = hash_integer(world.digest ^ hash_bytes(data, size)) + world.now;
}

uint64_t draw(void)
{
	uint64_t counter[] = {world.seed, world.draws++};

	return hash_bytes(counter, sizeof(counter));
}

int64_t draw_between(int64_t least, int64_t most)
{
	ASSERT(least <= most);
	return least + (int64_t)(draw() % (uint64_t)(most - least + 1));
}

int64_t draw_scaled(int64_t least, int64_t most)
{
	ASSERT(least > 0 && least <= most);
	int doublings = 63 - __builtin_clzll(most / least);
	int64_t from = least << draw_between(0, doublings);

	return draw_between(from, MIN(2 * from, most));
}

bool one_in(uint64_t odds)
{
	return odds > 0 && draw() % odds == 0;
}

instance_id draw_member(instance_set set)
{
	if (!set)
		return NO_INSTANCE;
	for (uint64_t skip = draw() % instance_set_count(set); skip > 0; skip--)
		set &= set - 1;
	return instance_set_first(set);
}

void print_story(const char *format, ...)
{
	va_list arguments;

	printf("%3" PRId64 ".%06" PRId64 "  ", world.now / SECOND,
	       world.now % SECOND / MICROSECOND);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
}

void violation(const char *format, ...)
{
	va_list arguments;

	if (world.explain_failure)
		world.explain_failure();
	if (!world.tracing)
		printf("replay: scripts/simulate --seed %" PRIu64 "%s --trace\n", world.seed,
		       world.replay_options);
	printf("seed %" PRIu64 " FAILED at %.6f s: ", world.seed, (double)world.now / SECOND);
	va_start(arguments, format);
	vprintf(format, arguments);
	va_end(arguments);
	putchar('\n');
	fflush(stdout);
	_Exit(EXIT_FAILURE);
}

void require_ok(struct error *error, const char *action)
{
	REQUIRE(!error, "could not %s: %s (%s) %s", action, error->message, error->sqlstate,
		error->detail ? error->detail : "");
}
