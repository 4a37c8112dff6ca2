/*
 * Finds deadlocks in a survey. Every waiting session starts out as stuck. One is cleared when a
 * request of its has no stuck session in its way, which may clear others in turn. Whoever stays
 * stuck waits for another that is, so following those waits leads into a cycle.
 *
 * Each request remembers the first stuck lock in its way. Since sessions are only ever cleared,
 * that cursor only advances, and the quadratically many edges of a long queue need no memory.
 */
#include "dlm/survey.h"

struct session {
	struct hash_link link;
	struct list requests; /* several if it waits for any one of them */
	bool stuck;
	unsigned seen; /* in the walk of this number */
};

/* One for each entry of the survey. */
struct node {
	struct session *session; /* whose lock it is; NULL if that one does not wait */
	struct session own;	 /* used by a session's first request */
	struct list request_link;
	size_t blocker; /* the cursor */
};

struct search {
	const struct survey *survey;
	struct node *nodes;
	unsigned walk;
};

static const struct lock_state *lock_at(const struct search *search, size_t index)
{
	return &search->survey->entries[index].lock;
}

static size_t first_request(const struct search *search, const struct session *session)
{
	return CONTAINER_OF(session, struct node, own) - search->nodes;
}

/* ---- Sessions ---- */

static uint64_t session_hash(const struct lock_state *lock)
{
	return hash_integer((uint64_t)lock->owner << 32 | lock->party.sid);
}

static struct session *find_session(const struct search *search, const struct hash_table *sessions,
				    const struct lock_state *lock)
{
	HASH_FOR_EACH_MATCH(session, sessions, session_hash(lock), struct session, link) {
		const struct lock_state *request = lock_at(search, first_request(search, session));

		if (request->owner == lock->owner && request->party.sid == lock->party.sid)
			return session;
	}
	return NULL;
}

static void add_request(struct search *search, struct hash_table *sessions, size_t index)
{
	const struct lock_state *request = lock_at(search, index);
	struct session *session = find_session(search, sessions, request);
	struct node *node = &search->nodes[index];

	if (!session) {
		session = &node->own;
		list_init(&session->requests);
		hash_table_insert(sessions, &session->link, session_hash(request));
	}
	list_push_back(&session->requests, &node->request_link);
	node->blocker = survey_resource_start(search->survey, index);
	/* A request that the survey lacks has been answered, or is yet to be made. */
	session->stuck = list_length(&session->requests) == request->party.alternatives + 1;
}

static void gather_sessions(struct search *search)
{
	struct hash_table sessions = {0};

	for (size_t i = 0; i < search->survey->count; i++) {
		const struct lock_state *lock = lock_at(search, i);

		if (lock->wanted != LOCK_NONE && lock->party.sid && !(lock->flags & DLM_NO_WAIT))
			add_request(search, &sessions, i);
	}
	for (size_t i = 0; i < search->survey->count; i++)
		search->nodes[i].session = find_session(search, &sessions, lock_at(search, i));
	hash_table_destroy(&sessions);
}

/* ---- Clearing ---- */

static bool has_stuck_blocker(struct search *search, struct node *request)
{
	size_t index = request - search->nodes;
	struct resource_name name = lock_at(search, index)->name;

	for (; request->blocker < search->survey->count &&
	       resource_name_equal(lock_at(search, request->blocker)->name, name);
	     request->blocker++) {
		const struct session *other = search->nodes[request->blocker].session;

		if (other && other->stuck && survey_blocks(search->survey, request->blocker, index))
			return true;
	}
	return false;
}

/* Clears all that can be cleared. Returns a session that is left, or NULL. */
static struct session *find_stuck_session(struct search *search)
{
	struct session *stuck;
	bool cleared;

	do {
		stuck = NULL;
		cleared = false;
		for (size_t i = 0; i < search->survey->count; i++) {
			struct node *node = &search->nodes[i];

			if (!list_is_linked(&node->request_link) || !node->session->stuck)
				continue;
			stuck = node->session;
			stuck->stuck = has_stuck_blocker(search, node);
			cleared |= !stuck->stuck;
		}
	} while (cleared);
	return stuck;
}

/* ---- Victims ---- */

static struct session *awaited_by(const struct search *search, const struct session *session)
{
	return search->nodes[search->nodes[first_request(search, session)].blocker].session;
}

/* A total order on which all instances agree, however their clocks differ. */
static bool is_younger(const struct lock_state *a, const struct lock_state *b)
{
	if (a->party.since != b->party.since)
		return a->party.since > b->party.since;
	return a->owner != b->owner ? a->owner > b->owner : a->party.sid > b->party.sid;
}

static struct session *youngest_of_cycle(struct search *search, struct session *session)
{
	for (search->walk++; session->seen != search->walk; session = awaited_by(search, session))
		session->seen = search->walk;

	struct session *youngest = session;

	for (struct session *other = awaited_by(search, session); other != session;
	     other = awaited_by(search, other)) {
		if (is_younger(lock_at(search, first_request(search, other)),
			       lock_at(search, first_request(search, youngest))))
			youngest = other;
	}
	return youngest;
}

static size_t add_waits(struct search *search, struct session *session, size_t *proof,
			size_t length)
{
	if (session->seen == search->walk)
		return length;
	session->seen = search->walk;
	LIST_FOR_EACH(request, &session->requests, struct node, request_link) {
		proof[length++] = request - search->nodes;
		proof[length++] = request->blocker;
	}
	return length;
}

/* Lists the victim's waits, and those of each session that they lead to. */
static size_t prove(struct search *search, struct session *victim, size_t *proof)
{
	search->walk++;

	size_t length = add_waits(search, victim, proof, 0);

	for (size_t i = 1; i < length; i += 2)
		length = add_waits(search, search->nodes[proof[i]].session, proof, length);
	return length;
}

void deadlock_search(const struct survey *survey, deadlock_visitor *visit, void *context)
{
	if (survey->count == 0)
		return;

	struct search search = {survey, xcalloc(survey->count, sizeof(*search.nodes))};
	size_t *proof = xcalloc(2 * survey->count, sizeof(*proof));
	struct session *stuck;

	gather_sessions(&search);
	while ((stuck = find_stuck_session(&search))) {
		struct session *victim = youngest_of_cycle(&search, stuck);

		visit(context, survey, proof, prove(&search, victim, proof));
		victim->stuck = false;
	}
	free(proof);
	free(search.nodes);
}
