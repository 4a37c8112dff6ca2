/*
 * What the clients know of each other's locks. A claim bounds the truth from both sides: the lock
 * is certainly held from its answer until the client lets go, and it is possibly in somebody's way
 * from its request until the release is acknowledged. Modes are those of v$lock, and 0 is none.
 */
#pragma once

#include "tests/sim/client.h"

enum {
	MODE_NL = 1,
	MODE_CR,
	MODE_CW,
	MODE_PR,
	MODE_PW,
	MODE_EX
};

struct claim {
	struct list link;
	const char *name; /* of the resource */
	struct list *rivals;
	const struct login *login;
	int held;	    /* at least */
	int asked;	    /* at most */
	bool is_preparing;  /* a PREPARE that fails lets go before it answers */
	bool was_overtaken; /* meanwhile, by an incompatible grant */
	bool is_prepared;   /* it outlives its session and its instance */
	nanoseconds ended;  /* or 0, also for ever if no release was acknowledged */
};

/* The weakest mode that is as strong as both. */
int mode_join(int a, int b);

/* `claims` is the list of one resource. Claims are never freed. */
struct claim *claim_open(struct list *claims, const char *name, const struct client *client);
/* Whether `held` can be relied on. */
bool claim_is_certain(const struct claim *claim);
/* Before a request for `mode` is sent. */
void claim_ask(struct claim *claim, int mode);
/* Fails the run if a rival certainly holds a mode that is incompatible with this one. */
void claim_granted(struct claim *claim, int mode);
/* Fails the run if a transaction is prepared without its lock. */
void claim_prepare_answered(struct claim *claim, bool is_prepared);
/* Fails the run if no rival can have been in the way of `mode` since the request was sent. */
void claim_refused(const struct claim *claim, int mode, nanoseconds sent);
