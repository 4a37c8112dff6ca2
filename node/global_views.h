/* The fan-out behind every GV$ view: any registered V$ view, read on any instance. */
#pragma once

#include "common/instance.h"
#include "common/view.h"

struct cgs;

/* Answers the other instances. Call it after every view is registered, and before the join. */
void global_views_serve(struct cgs *cgs);

/*
 * Sends the rows that a view has on an instance to `sink`. May wait. An instance that left or
 * cannot be reached has no rows, and the current session's client gets a warning.
 */
MUST_USE struct error *global_view_scan(struct cgs *cgs, instance_id instance,
					const struct view *view, struct view_sink *sink);
