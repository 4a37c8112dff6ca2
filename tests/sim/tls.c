#include "tests/sim/tls.h"

/* Its successor needs a whole provider. */
#define OPENSSL_SUPPRESS_DEPRECATED
#include <openssl/rand.h>

#include "tests/sim/world.h"

static int draw_bytes(unsigned char *bytes, int count)
{
	for (int i = 0; i < count; i++)
		bytes[i] = (unsigned char)draw();
	return 1;
}

void tls_use_seed(void)
{
	static const RAND_METHOD seeded = {.bytes = draw_bytes};

	REQUIRE(RAND_set_rand_method(&seeded), "OpenSSL does not take the seed's numbers");
}
