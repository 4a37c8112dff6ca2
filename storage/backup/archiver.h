/*
 * ARCH copies this instance's redo to log_archive_dest, a second behind at most, and the ring is
 * not used again until it has. If the folder fails, ARCH says so in the log and tries again;
 * changes wait once the ring is full. With archiving off there is no archiver, and all of these
 * accept NULL.
 */
#pragma once

#include "storage/redo/thread.h"

struct archiver;

struct archiver *archiver_create(struct image *image, struct redo *redo);
void archiver_start(struct archiver *archiver);
/* After redo_refuse. Waits. */
void archiver_stop(struct archiver *archiver);
void archiver_destroy(struct archiver *archiver);

/* Of the rest, only archiver_note_threads never waits. */

/* Archives what is left of every closed thread. For the recoverer, while no thread is opened. */
void archiver_adopt(struct archiver *archiver);
/* Before redo_open: says in the archive that this thread will have more redo. */
MUST_USE struct error *archiver_open(struct archiver *archiver);
/* Archives all of this instance's changes so far. */
void archiver_flush(struct archiver *archiver);
/* After redo_close: archives the rest, and says that it is all. */
void archiver_close(struct archiver *archiver);
/* These threads are open, so a restore should miss them if they are not in the archive. */
void archiver_note_threads(struct archiver *archiver, instance_set threads);
