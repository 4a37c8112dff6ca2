/* The HTTP port: /metrics in Prometheus's text format, and /healthz. */
#pragma once

struct socket;

/* Answers one request. For a listener whose context is the instance. */
void metrics_serve(void *instance, struct socket *socket);
