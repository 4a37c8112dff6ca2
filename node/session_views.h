/* v$session, v$session_wait, v$session_event, v$sesstat and v$mystat. */
#pragma once

struct instance;

void session_views_register(struct instance *instance);
