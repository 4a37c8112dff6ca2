/* Lists of IP addresses and networks, as in `trust_from`. */
#pragma once

#include "common/error.h"

#define NETWORKS_MAX 32

struct network {
	uint8_t address[16]; /* IPv4 is mapped into IPv6 */
	unsigned bits;
};

struct networks {
	struct network list[NETWORKS_MAX];
	size_t count;
};

/* `text` is like "127.0.0.0/8, ::1". A fault is 22023. */
MUST_USE struct error *networks_parse(const char *text, struct networks *networks);
/* `host` is numeric; anything else is in no network. */
bool networks_contain(const struct networks *networks, const char *host);
