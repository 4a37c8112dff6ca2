/*
 * Drops the segments that the dictionary does not name. DDL leaves such orphans when its instance
 * dies before its commit, or between its commit and its drops, and when a drop fails.
 */
#pragma once

struct dictionary;
struct sweeper;

/* Asks the engine for word of each recovery. Does not wait. */
struct sweeper *sweeper_create(struct dictionary *dictionary);

/* Once the dictionary is open. Tries a first sweep before it returns, and so may wait. */
void sweeper_start(struct sweeper *sweeper);

/* Asks for a sweep, which takes place once no DDL is running in the cluster. Does not wait. */
void sweeper_wake(struct sweeper *sweeper);

/* May wait. Harmless if it never started. */
void sweeper_stop(struct sweeper *sweeper);
void sweeper_destroy(struct sweeper *sweeper);
