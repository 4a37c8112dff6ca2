#include "tests/sim/medium.h"

#include "tests/sim/world.h"

#define MOST_PAST_STATES 4

struct past_state {
	uint64_t replaced_by; /* the number of a write */
	uint8_t *data;
};

struct page {
	struct hash_link link;
	struct list unsynced_link;
	uint64_t number;
	uint8_t *data;
	struct past_state past[MOST_PAST_STATES]; /* oldest first */
	size_t past_count;
};

void medium_init(struct medium *medium)
{
	*medium = (struct medium){0};
	list_init(&medium->unsynced);
}

static void forget_past(struct page *page, size_t first, size_t count)
{
	for (size_t i = first; i < first + count; i++)
		free(page->past[i].data);
	page->past_count -= count;
	memmove(&page->past[first], &page->past[first + count],
		(page->past_count - first) * sizeof(page->past[0]));
	if (page->past_count == 0)
		list_remove(&page->unsynced_link);
}

static void drop_page(struct medium *medium, struct page *page)
{
	forget_past(page, 0, page->past_count);
	hash_table_remove(&medium->pages, &page->link);
	free(page->data);
	free(page);
}

void medium_destroy(struct medium *medium)
{
	HASH_FOR_EACH(page, &medium->pages, struct page, link)
		drop_page(medium, page);
	hash_table_destroy(&medium->pages);
	free(medium->reserved);
}

/* Page numbers are dense enough to serve as their own hashes. */
static struct page *find_page(const struct medium *medium, uint64_t number)
{
	return HASH_ITEM(hash_table_find(&medium->pages, number), struct page, link);
}

void medium_read(const struct medium *medium, uint64_t offset, void *data, size_t size)
{
	for (size_t done = 0, piece; done < size; done += piece) {
		const struct page *page = find_page(medium, (offset + done) / MEDIUM_PAGE);
		size_t within = (offset + done) % MEDIUM_PAGE;

		piece = MIN(size - done, MEDIUM_PAGE - within);
		if (page)
			memcpy((uint8_t *)data + done, page->data + within, piece);
		else
			memset((uint8_t *)data + done, 0, piece);
	}
}

static struct page *page_for_write(struct medium *medium, uint64_t number, bool durable)
{
	struct page *page = find_page(medium, number);

	if (!page) {
		page = NEW(struct page);
		page->number = number;
		page->data = xcalloc(1, MEDIUM_PAGE);
		hash_table_insert(&medium->pages, &page->link, number);
	}
	if (durable) {
		forget_past(page, 0, page->past_count);
		return page;
	}
	/* The oldest state is the durable one, and the most harmful to come back. */
	if (page->past_count == MOST_PAST_STATES)
		forget_past(page, 1, 1);
	if (page->past_count == 0)
		list_push_back(&medium->unsynced, &page->unsynced_link);
	page->past[page->past_count++] =
		(struct past_state){medium->writes, xmemdup(page->data, MEDIUM_PAGE)};
	return page;
}

void medium_write(struct medium *medium, uint64_t offset, const void *data, size_t size,
		  bool durable)
{
	medium->writes++;
	medium_reserve(medium, (struct range){offset, offset + size});
	if (durable)
		medium->durable_size = MAX(medium->durable_size, offset + size);
	for (size_t done = 0, piece; done < size; done += piece) {
		struct page *page = page_for_write(medium, (offset + done) / MEDIUM_PAGE, durable);
		size_t within = (offset + done) % MEDIUM_PAGE;

		piece = MIN(size - done, MEDIUM_PAGE - within);
		memcpy(page->data + within, (const uint8_t *)data + done, piece);
	}
}

void medium_sync(struct medium *medium, uint64_t writes)
{
	medium->durable_size = medium->size;
	LIST_FOR_EACH_SAFE(page, &medium->unsynced, struct page, unsynced_link) {
		size_t count = 0;

		while (count < page->past_count && page->past[count].replaced_by <= writes)
			count++;
		forget_past(page, 0, count);
	}
}

void medium_lose_power(struct medium *medium)
{
	LIST_FOR_EACH_SAFE(page, &medium->unsynced, struct page, unsynced_link) {
		size_t unit = one_in(3) ? MEDIUM_SECTOR : MEDIUM_PAGE;

		for (size_t offset = 0; offset < MEDIUM_PAGE; offset += unit) {
			size_t state = draw_between(0, (int64_t)page->past_count);

			if (state < page->past_count)
				memcpy(page->data + offset, page->past[state].data + offset, unit);
		}
		forget_past(page, 0, page->past_count);
	}
	if (one_in(2))
		medium->size = medium->durable_size;
	medium->durable_size = medium->size;
	HASH_FOR_EACH(page, &medium->pages, struct page, link) {
		if (page->number * MEDIUM_PAGE >= medium->size)
			drop_page(medium, page);
	}
}

void medium_reserve(struct medium *medium, struct range range)
{
	size_t kept = 0;

	medium->size = MAX(medium->size, range.end);
	if (medium_is_reserved(medium, range))
		return;
	for (size_t i = 0; i < medium->reserved_count; i++) {
		struct range other = medium->reserved[i];

		if (other.end < range.start || other.start > range.end)
			medium->reserved[kept++] = other;
		else
			range = (struct range){MIN(range.start, other.start),
					       MAX(range.end, other.end)};
	}
	medium->reserved = xrealloc(medium->reserved, (kept + 1) * sizeof(range));
	medium->reserved[kept] = range;
	medium->reserved_count = kept + 1;
}

bool medium_is_reserved(const struct medium *medium, struct range range)
{
	for (size_t i = 0; i < medium->reserved_count; i++) {
		if (medium->reserved[i].start <= range.start &&
		    range.end <= medium->reserved[i].end)
			return true;
	}
	return false;
}
