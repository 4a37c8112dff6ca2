/*
 * The library cache: the compiled statements that an instance's sessions share, within a bound on
 * their memory, and v$sql. It knows nothing of DDL. Whoever finds a statement checks that its
 * objects are current, and if not, shares a new compilation in its place. Nothing here waits.
 *
 * The least recently used statement ages out first, when the cache reaches its bound or the shared
 * pool is full. One that someone holds a reference to is pinned, and does not.
 */
#pragma once

#include "sql/cache/compiled.h"

struct library_cache;

/* Registers v$sql. */
struct library_cache *library_cache_create(size_t capacity);
void library_cache_destroy(struct library_cache *cache);

/* A new reference, or NULL. `shape` goes with a key that is a shape's, and is otherwise NULL. */
struct compiled *library_cache_find(struct library_cache *cache, const struct statement_key *key,
				    const struct shape *shape);

/*
 * Offers a statement that no one else has seen yet. Exchanges the caller's reference for one to the
 * statement to use, which is another if some session was quicker.
 */
struct compiled *library_cache_share(struct library_cache *cache, const struct statement_key *key,
				     const struct shape *shape, struct compiled *compiled);

/* Forgets every statement that is not kept. Those that are in use live on with their users. */
void library_cache_flush(struct library_cache *cache);

/* Pins the plans of a statement with no one using them, or ends that. False if it has none. */
bool library_cache_keep(struct library_cache *cache, const char *sql_id, bool is_kept);
