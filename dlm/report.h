/* What is said about a deadlock: to its victim, in the alert log and in a trace file. Private. */
#pragma once

#include "dlm/survey.h"

/*
 * `cycle` has pairs of a request and a lock in its way, the victim's first. `confirmed` has the
 * statements. Logs the deadlock, and returns the victim's 40P01. Waits for the trace file.
 */
NEW_ERROR struct error *report_deadlock(const struct survey *cycle, const struct survey *confirmed);
