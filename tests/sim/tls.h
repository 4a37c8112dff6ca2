/* OpenSSL draws its keys from the seed, so that an encrypted run replays like any other. */
#pragma once

void tls_use_seed(void);
