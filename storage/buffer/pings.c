#include "storage/buffer/pings.h"

#include "common/view.h"
#include "storage/buffer/cache.h"

struct counts {
	struct hash_link link;
	object_number object;
	int64_t true_pings, false_pings, soft_pings;
};

void object_pings_init(struct object_pings *pings)
{
	latch_init(&pings->latch, LATCH_OBJECT_PINGS);
}

void object_pings_destroy(struct object_pings *pings)
{
	HASH_FOR_EACH(counts, &pings->objects, struct counts, link)
		free(counts);
	hash_table_destroy(&pings->objects);
}

static struct counts *find(struct object_pings *pings, object_number object)
{
	HASH_FOR_EACH_MATCH(counts, &pings->objects, hash_integer(object), struct counts, link)
		if (counts->object == object)
			return counts;
	return NULL;
}

static void count_for_object(struct object_pings *pings, object_number object,
			     struct forced_writes writes)
{
	latch_acquire(&pings->latch);
	struct counts *counts = find(pings, object);

	if (!counts) {
		counts = NEW(struct counts);
		counts->object = object;
		hash_table_insert(&pings->objects, &counts->link, hash_integer(object));
	}
	counts->true_pings += writes.wanted;
	counts->false_pings += writes.others;
	counts->soft_pings += writes.wanted + writes.others == 0;
	latch_release(&pings->latch);
}

void cache_count_ping(struct cache *cache, const struct element *element,
		      struct forced_writes writes)
{
	const struct buffer *any = NULL;

	LIST_FOR_EACH(buffer, &element->buffers, struct buffer, element_link) {
		any = buffer;
		if (writes.wanted + writes.others > 0)
			break;
		buffer->soft_pings += buffer->state == BUFFER_CURRENT;
	}
	if (any)
		count_for_object(&cache->object_pings, any->ref.object, writes);
}

void object_pings_forget(struct object_pings *pings, object_number object)
{
	latch_acquire(&pings->latch);
	struct counts *counts = find(pings, object);

	if (counts)
		hash_table_remove(&pings->objects, &counts->link);
	latch_release(&pings->latch);
	free(counts);
}

static const struct view_column columns[] = {
	{"objd", VIEW_INTEGER},
	{"true_pings", VIEW_INTEGER},
	{"false_pings", VIEW_INTEGER},
	{"soft_pings", VIEW_INTEGER},
};

static void scan(void *context, struct view_sink *sink)
{
	struct object_pings *pings = context;

	latch_acquire(&pings->latch);
	HASH_FOR_EACH(counts, &pings->objects, struct counts, link)
		VIEW_EMIT(sink, view_integer(counts->object), view_integer(counts->true_pings),
			  view_integer(counts->false_pings), view_integer(counts->soft_pings));
	latch_release(&pings->latch);
}

void object_pings_register_view(struct object_pings *pings)
{
	view_register(&(struct view){"v$object_ping", VIEW_COLUMNS(columns), scan, pings});
}
