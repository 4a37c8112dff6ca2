/*
 * The transactional engine of one instance. SQL reaches it through this header and five more:
 *
 *   storage/space/segment.h            the storage of one table or index
 *   storage/transaction/transaction.h  transactions, savepoints and snapshots
 *   storage/transaction/prepared.h     two-phase commit
 *   storage/heap/heap.h                rows
 *   storage/btree/btree.h              indexes
 *
 * Any call that returns an error may wait. All of them run in a task.
 */
#pragma once

#include "storage/blocks.h"

struct cgs;
struct dlm;
struct engine;

/* Registers services, hooks and views. Call it before the instance joins the cluster. */
struct engine *engine_create(struct cgs *cgs, struct dlm *dlm, struct blocks *blocks);

/*
 * After the join: lays out a new image, rolls back what this instance's last life left open,
 * brings its rollback segments online and starts SMON.
 */
MUST_USE struct error *engine_open(struct engine *engine);

/* Stops SMON. Call it once no transaction is open, before the instance leaves. */
void engine_stop(struct engine *engine);
void engine_destroy(struct engine *engine);

/* What the engine was created with. */
struct blocks *engine_blocks(const struct engine *engine);

/*
 * After each reconfiguration in which this instance is the recoverer, SMON calls `hook` once dead
 * transactions are rolled back, as far as corrupt blocks allow.
 */
void engine_on_recovered(struct engine *engine, void (*hook)(void *context), void *context);

/*
 * Roots are the few durable words from which the dictionary is found; 0 in a new image. Setting
 * one is atomic and durable on return, and is no part of any transaction.
 */
#define ENGINE_ROOTS 32
MUST_USE struct error *engine_get_root(struct engine *engine, unsigned root, uint64_t *value);
MUST_USE struct error *engine_set_root(struct engine *engine, unsigned root, uint64_t value);

/* A number that no object has had, or will have. Segments draw theirs from the same source. */
MUST_USE struct error *engine_new_object(struct engine *engine, object_number *object);

/*
 * Rolls back dead transactions, then verifies the space map, the segments' extents and the
 * transaction tables. For an idle cluster. The first fault is returned as XX001.
 */
MUST_USE struct error *engine_check(struct engine *engine);
