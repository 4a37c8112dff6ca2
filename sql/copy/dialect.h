/* COPY's options after they were checked and given their defaults. */
#pragma once

#include "sql/copy/copy.h"
#include "sql/types/codec.h"

struct dialect {
	struct copy_options options;
	bool is_csv;
	uint8_t delimiter, quote, escape;
	struct slice null_string;
};

MUST_USE struct error *dialect_init(struct dialect *dialect, const struct copy_options *options,
				    bool is_reading);

static inline bool is_flagged(const bool *flags, size_t column)
{
	return flags && flags[column];
}
