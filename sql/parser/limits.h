/* Keeps a statement from exhausting the stack or the memory, or from holding on to its thread. */
#pragma once

#include "common/error.h"

/* Fails with 54000 or 54001 if the text is past a limit of sql/parser/parser.h. */
MUST_USE struct error *check_text_limits(struct slice text);

/* Fails with 54001 unless the task has this many bytes of stack left, and a margin. */
MUST_USE struct error *check_stack(size_t needed);

MUST_USE struct error *nesting_too_deep(void);

/* For long work on a statement: lets other tasks run, and notices a cancel or a time-out. */
MUST_USE struct error *yield_and_check(void);
