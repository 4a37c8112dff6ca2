/*
 * Makes an env harmless to the files that it opens: writes go to a temporary file, from which reads
 * then take them, and locks are always granted. It also kills no process and runs no program. An
 * instance on such an env can recover an image in private, and leave it as it was. Of its log,
 * only a fatal error is kept, on standard error.
 */
#pragma once

#include "common/env.h"

struct overlay;

/* Before the env has a runtime. Each open of a path has its own writes. */
struct overlay *overlay_install(struct env *env);
/* After its runtime is destroyed. */
void overlay_remove(struct overlay *overlay, struct env *env);
