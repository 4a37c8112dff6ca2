/*
 * Intrusive, circular, doubly linked lists. `struct list` is both the head and the link in an
 * item. A head needs list_init() and must not move afterwards; a link may start out zeroed.
 */
#pragma once

#include "common/base.h"

struct list {
	struct list *next;
	struct list *previous;
};

static inline void list_init(struct list *list)
{
	list->next = list;
	list->previous = list;
}

static inline bool list_is_empty(const struct list *head)
{
	return head->next == head;
}

static inline bool list_is_linked(const struct list *link)
{
	return link->next != NULL && link->next != link;
}

static inline void list_insert_after(struct list *position, struct list *link)
{
	link->previous = position;
	link->next = position->next;
	position->next->previous = link;
	position->next = link;
}

static inline void list_insert_before(struct list *position, struct list *link)
{
	list_insert_after(position->previous, link);
}

static inline void list_push_front(struct list *head, struct list *link)
{
	list_insert_after(head, link);
}

static inline void list_push_back(struct list *head, struct list *link)
{
	list_insert_before(head, link);
}

/* Harmless for a link that is in no list. */
static inline void list_remove(struct list *link)
{
	if (link->next) {
		link->previous->next = link->next;
		link->next->previous = link->previous;
	}
	list_init(link);
}

/* Moves all items of `from` to the end of `to`. */
static inline void list_splice(struct list *to, struct list *from)
{
	if (list_is_empty(from))
		return;
	from->next->previous = to->previous;
	to->previous->next = from->next;
	from->previous->next = to;
	to->previous = from->previous;
	list_init(from);
}

static inline size_t list_length(const struct list *head)
{
	size_t length = 0;

	for (const struct list *link = head->next; link != head; link = link->next)
		length++;
	return length;
}

static inline void *list_item_at(const struct list *head, struct list *link, size_t offset)
{
	return link == head ? NULL : (char *)link - offset;
}

static inline void *list_pop_at(struct list *head, size_t offset)
{
	struct list *link = head->next;

	if (link == head)
		return NULL;
	head->next = link->next;
	link->next->previous = head;
	list_init(link);
	return (char *)link - offset;
}

/* Each of these gives a `type *`, or NULL at the end of the list. */
#define LIST_ITEM(head, link, type, member)                                                        \
	((type *)list_item_at(head, link, offsetof(type, member)))
#define LIST_FRONT(head, type, member) LIST_ITEM(head, (head)->next, type, member)
#define LIST_BACK(head, type, member) LIST_ITEM(head, (head)->previous, type, member)
#define LIST_AFTER(head, item, type, member) LIST_ITEM(head, (item)->member.next, type, member)
#define LIST_BEFORE(head, item, type, member) LIST_ITEM(head, (item)->member.previous, type, member)
#define LIST_POP_FRONT(head, type, member) ((type *)list_pop_at(head, offsetof(type, member)))

/* Declares `item`: LIST_FOR_EACH(lock, &resource->granted, struct lock, link) { ... } */
#define LIST_FOR_EACH(item, head, type, member)                                                    \
	for (type *item = LIST_FRONT(head, type, member); item;                                    \
	     item = LIST_AFTER(head, item, type, member))

/* The body may remove or free `item`, and no other. */
#define LIST_FOR_EACH_SAFE(item, head, type, member)                                               \
	for (type *item = LIST_FRONT(head, type, member), *item##_after = NULL;                    \
	     item && (item##_after = LIST_AFTER(head, item, type, member), true);                  \
	     item = item##_after)
