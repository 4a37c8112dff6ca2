/* What a libFuzzer target defines. scripts/fuzz builds and runs them. */
#pragma once

#include "common/bytes.h"
#include "common/error.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

/* Frees the error, and says whether there was none. */
static inline bool succeeded(struct error *error)
{
	bool none = error == NULL;

	error_free(error);
	return none;
}
