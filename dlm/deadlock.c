/*
 * Finds cycles in a survey. A node of the graph is a waiting request. It has an edge to the request
 * of each session that is in its way, if that session waits too. The search is depth first, with
 * its own stack, and works out edges as it goes: a long queue has quadratically many.
 */
#include "dlm/survey.h"

enum colour {
	UNSEEN,
	ON_PATH,
	CLEARED, /* leads to no cycle */
	VICTIM,
};

struct node {
	struct hash_link link; /* by session */
	enum colour colour;
	size_t edge;	     /* the entry that is being followed */
	struct node *awaits; /* of any entry: the request that its session waits with, or NULL */
};

struct search {
	const struct survey *survey;
	struct node *nodes; /* one for each entry */
	size_t *path;
	size_t depth;
};

static const struct lock_state *lock_at(const struct search *search, size_t index)
{
	return &search->survey->entries[index].lock;
}

static bool is_session_waiting(const struct lock_state *lock)
{
	return lock->wanted != LOCK_NONE && lock->party.sid != 0 && !(lock->flags & DLM_NO_WAIT);
}

static uint64_t session_hash(const struct lock_state *lock)
{
	return hash_integer((uint64_t)lock->owner << 32 | lock->party.sid);
}

static void link_sessions(struct search *search)
{
	struct hash_table requests = {0};

	for (size_t i = 0; i < search->survey->count; i++) {
		if (is_session_waiting(lock_at(search, i)))
			hash_table_insert(&requests, &search->nodes[i].link,
					  session_hash(lock_at(search, i)));
	}
	for (size_t i = 0; i < search->survey->count; i++) {
		const struct lock_state *lock = lock_at(search, i);

		HASH_FOR_EACH_MATCH(node, &requests, session_hash(lock), struct node, link) {
			const struct lock_state *request = lock_at(search, node - search->nodes);

			if (request->owner == lock->owner && request->party.sid == lock->party.sid)
				search->nodes[i].awaits = node;
		}
	}
	hash_table_destroy(&requests);
}

static void push(struct search *search, size_t index)
{
	search->nodes[index].colour = ON_PATH;
	search->nodes[index].edge = survey_resource_start(search->survey, index);
	search->path[search->depth++] = index;
}

/* Advances to the next edge that may still lead to a cycle, and returns where it leads. */
static struct node *follow(struct search *search, size_t index)
{
	struct node *node = &search->nodes[index];
	struct resource_name name = lock_at(search, index)->name;

	for (; node->edge < search->survey->count &&
	       resource_name_equal(lock_at(search, node->edge)->name, name);
	     node->edge++) {
		struct node *next = search->nodes[node->edge].awaits;

		if (next && next->colour <= ON_PATH &&
		    survey_blocks(search->survey, node->edge, index))
			return next;
	}
	return NULL;
}

/* A total order on which all instances agree, however their clocks differ. */
static bool is_younger(const struct lock_state *a, const struct lock_state *b)
{
	if (a->party.since != b->party.since)
		return a->party.since > b->party.since;
	return a->owner != b->owner ? a->owner > b->owner : a->party.sid > b->party.sid;
}

/* The path ends in a cycle that starts at `first`. Reports it, and backs up past its victim. */
static void break_cycle(struct search *search, size_t first, deadlock_visitor *visit, void *context)
{
	size_t start = search->depth - 1;
	size_t victim = start;

	while (search->path[start] != first) {
		start--;
		if (is_younger(lock_at(search, search->path[start]),
			       lock_at(search, search->path[victim])))
			victim = start;
	}

	size_t sessions = search->depth - start;
	size_t *cycle = xcalloc(2 * sessions, sizeof(*cycle));

	for (size_t i = 0; i < sessions; i++) {
		cycle[2 * i] = search->path[start + (victim - start + i) % sessions];
		cycle[2 * i + 1] = search->nodes[cycle[2 * i]].edge;
	}
	visit(context, search->survey, cycle, 2 * sessions);
	free(cycle);

	while (search->depth > victim)
		search->nodes[search->path[--search->depth]].colour = UNSEEN;
	search->nodes[search->path[victim]].colour = VICTIM;
}

static void explore(struct search *search, size_t root, deadlock_visitor *visit, void *context)
{
	push(search, root);
	while (search->depth > 0) {
		size_t index = search->path[search->depth - 1];
		struct node *next = follow(search, index);

		if (!next) {
			search->nodes[index].colour = CLEARED;
			search->depth--;
		} else if (next->colour == UNSEEN) {
			push(search, next - search->nodes);
		} else {
			break_cycle(search, next - search->nodes, visit, context);
		}
	}
}

void deadlock_search(const struct survey *survey, deadlock_visitor *visit, void *context)
{
	if (survey->count == 0)
		return;

	struct search search = {
		.survey = survey,
		.nodes = xcalloc(survey->count, sizeof(*search.nodes)),
		.path = xcalloc(survey->count, sizeof(*search.path)),
	};

	link_sessions(&search);
	/* A node that is backed out of comes after the root, for all before it are finished. */
	for (size_t i = 0; i < survey->count; i++) {
		if (is_session_waiting(lock_at(&search, i)) && search.nodes[i].colour == UNSEEN)
			explore(&search, i, visit, context);
	}
	free(search.nodes);
	free(search.path);
}
