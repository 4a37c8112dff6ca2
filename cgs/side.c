#include "cgs/side.h"

/*
 * The search is exponential when many single links are cut. Past this bound it settles for the best
 * side so far, which is connected, and the same for everyone who reads the same votes.
 */
#define MOST_STEPS 200000

struct search {
	struct reach mutual;
	instance_set best;
	unsigned steps;
};

static instance_set mutual_with(const struct reach *reach, instance_id instance)
{
	instance_set mutual = 0;

	FOR_EACH_INSTANCE(other, reach->of[instance]) {
		if (other != instance && instance_set_has(reach->of[other], instance))
			mutual |= instance_bit(other);
	}
	return mutual;
}

bool side_is_connected(const struct reach *reach, instance_set side)
{
	FOR_EACH_INSTANCE(instance, side) {
		if (side & ~mutual_with(reach, instance) & ~instance_bit(instance))
			return false;
	}
	return true;
}

/* Tries low numbers first, so that of equal sides the first one found is the winner. */
static void grow(struct search *search, instance_set side, instance_set candidates)
{
	if (instance_set_count(side) > instance_set_count(search->best))
		search->best = side;
	while (instance_set_count(side | candidates) > instance_set_count(search->best) &&
	       search->steps++ < MOST_STEPS) {
		instance_id next = instance_set_first(candidates);

		candidates &= ~instance_bit(next);
		grow(search, side | instance_bit(next), candidates & search->mutual.of[next]);
	}
}

instance_set side_extend(const struct reach *reach, instance_set core, instance_set candidates)
{
	struct search search = {.best = core};

	FOR_EACH_INSTANCE(instance, core | candidates)
		search.mutual.of[instance] = mutual_with(reach, instance);
	FOR_EACH_INSTANCE(instance, core)
		candidates &= search.mutual.of[instance];
	grow(&search, core, candidates);
	return search.best;
}
