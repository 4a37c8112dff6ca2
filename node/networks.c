#include "node/networks.h"

#include <arpa/inet.h>
#include <ctype.h>

#define ADDRESS_BITS 128
#define IPV4_BITS 32
#define SEPARATORS ", \t"

/* Returns how many bits the address has as written, or 0 if it is none. */
static unsigned parse_address(const char *text, uint8_t address[16])
{
	if (inet_pton(AF_INET6, text, address) == 1)
		return ADDRESS_BITS;
	memset(address, 0, 10);
	memset(address + 10, 0xff, 2);
	return inet_pton(AF_INET, text, address + 12) == 1 ? IPV4_BITS : 0;
}

static bool parse_network(char *text, struct network *network)
{
	char *slash = strchr(text, '/'), *end;

	if (slash)
		*slash = '\0';
	unsigned width = parse_address(text, network->address);

	network->bits = ADDRESS_BITS;
	if (width == 0 || !slash)
		return width != 0;
	unsigned long prefix = strtoul(slash + 1, &end, 10);

	if (!isdigit((unsigned char)slash[1]) || *end != '\0' || prefix > width)
		return false;
	network->bits = ADDRESS_BITS - width + (unsigned)prefix;
	return true;
}

struct error *networks_parse(const char *text, struct networks *networks)
{
	networks->count = 0;
	while (*(text += strspn(text, SEPARATORS))) {
		size_t length = strcspn(text, SEPARATORS);

		if (networks->count == NETWORKS_MAX)
			return error_new("22023", "more than %d networks", NETWORKS_MAX);
		char *word = xstrndup(text, length);
		bool valid = parse_network(word, &networks->list[networks->count++]);

		free(word);
		if (!valid)
			return error_hint(error_new("22023", "\"%.*s\" is no address or network",
						    (int)length, text),
					  "Write them like 127.0.0.1, 10.1.0.0/16 or ::1.");
		text += length;
	}
	return NULL;
}

static bool network_contains(const struct network *network, const uint8_t address[16])
{
	unsigned whole = network->bits / 8, rest = network->bits % 8;

	if (memcmp(network->address, address, whole) != 0)
		return false;
	return rest == 0 || (network->address[whole] ^ address[whole]) >> (8 - rest) == 0;
}

bool networks_contain(const struct networks *networks, const char *host)
{
	uint8_t address[16];

	if (parse_address(host, address) == 0)
		return false;
	for (size_t i = 0; i < networks->count; i++)
		if (network_contains(&networks->list[i], address))
			return true;
	return false;
}
