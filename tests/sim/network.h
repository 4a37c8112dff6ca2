/*
 * A simulated TCP network. Node N has the address 10.0.0.N. Bytes arrive in order, late and in
 * pieces; a blocked direction holds them until it heals, as retransmission would.
 */
#pragma once

#include "tests/sim/process.h"

struct network_state {
	nanoseconds least_delay, most_delay;
	uint64_t slow_odds; /* of a packet that takes up to `slow_delay` */
	nanoseconds slow_delay;
	size_t window;				 /* bytes that may be sent and not yet read */
	instance_set blocked[MAX_INSTANCES + 1]; /* by sender */
	struct list sockets;			 /* the open ones */
	uint16_t last_port;
};

extern struct network_state network;

void network_init(void);
struct net_address node_address(unsigned node);
bool network_passes(unsigned from, unsigned to);
/* Resets one connection between two instances, if there is any. */
void network_break_connection(void);

/* For process.c. */
struct error *network_listen(struct env *env, const char *host, uint16_t port,
			     struct socket **listener);
struct error *network_connect(struct env *env, const char *host, uint16_t port,
			      nanoseconds deadline, struct socket **connected);
void network_bury(struct process *process);
