/*
 * Blocks that recovery has claimed. Their locks can be granted, but until the claims are lifted no
 * buffer is filled from the disk or formatted for them. A buffer that is current is not affected.
 */
#include "storage/buffer/cache.h"
#include "storage/redo/replay.h"

_Static_assert(offsetof(struct claim, ref.address) == 0, "claims are compared as addresses");

static bool is_listed(const struct cache *cache, block_address address)
{
	return cache->claimed_count > 0 && bsearch(&address, cache->claimed, cache->claimed_count,
						   sizeof(address), compare_addresses);
}

bool cache_is_claimed(struct cache *cache, block_address address)
{
	if (LIKELY(!atomic_load(&cache->has_claims)))
		return false;
	latch_acquire(&cache->claims);
	bool claimed = is_listed(cache, address);

	latch_release(&cache->claims);
	return claimed;
}

struct error *cache_await_unclaimed(struct cache *cache, block_address address)
{
	struct wait wait = {.event = WAIT_BLOCK_RECOVERY, .p1 = address};

	latch_acquire(&cache->claims);
	while (is_listed(cache, address) && !atomic_load(&cache->refusing))
		wait_for(&cache->claims_lifted, &cache->claims, &wait);
	bool claimed = is_listed(cache, address);

	latch_release(&cache->claims);
	return claimed ? error_new("57P01", "the instance is stopping") : NULL;
}

static void replace_claims(struct cache *cache, block_address *addresses, size_t count)
{
	latch_acquire(&cache->claims);
	free(cache->claimed);
	cache->claimed = addresses;
	cache->claimed_count = count;
	atomic_store(&cache->has_claims, count > 0);
	wake_all(&cache->claims_lifted);
	latch_release(&cache->claims);
}

/* Whether the buffer is, or is about to be, at least as new as the dead's last change. */
static bool satisfies(const struct buffer *buffer, const struct claim *claim)
{
	struct element_name name = element_name_of(claim->ref);

	switch (buffer->state) {
	case BUFFER_CURRENT:
		return buffer->scn >= claim->scn;
	case BUFFER_READING:
		return buffer->element->name.id1 == name.id1 &&
		       buffer->element->name.id2 == name.id2;
	default:
		return buffer->state == BUFFER_NEW;
	}
}

void cache_claim(struct cache *cache, struct claim *claims, size_t count)
{
	block_address *addresses = count ? xmalloc(count * sizeof(*addresses)) : NULL;

	for (size_t i = 0; i < count; i++)
		addresses[i] = claims[i].ref.address;
	/* First the gate, then the search: a buffer that passed the gate is seen by the search. */
	replace_claims(cache, addresses, count);
	for (size_t i = 0; count > 0 && i < cache->size; i++) {
		struct buffer *buffer = &cache->buffers[i];

		if (i % 256 == 0)
			task_yield_if_long();
		if (!buffer_latch_if_bound(buffer))
			continue;
		struct claim *claim = bsearch(&buffer->ref.address, claims, count, sizeof(*claims),
					      compare_addresses);

		if (claim && satisfies(buffer, claim))
			claim->held = true;
		latch_release(latch_of(buffer));
	}
}

void cache_lift_claims(struct cache *cache)
{
	replace_claims(cache, NULL, 0);
}
