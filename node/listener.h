/* The listener accepts clients, and gives each a task on the worker that has the fewest. */
#pragma once

#include "node/protocol/connection.h"

struct listener;

/* Binds `listen_address` and `port`, and accepts from now on. */
MUST_USE struct error *listener_start(const struct service *service, struct listener **started);
uint16_t listener_port(const struct listener *listener);

/* Terminates every connection, waits until their work is rolled back, and frees it. Takes NULL. */
void listener_stop(struct listener *listener);
