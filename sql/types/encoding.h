/* Conversion between UTF-8 and the other character encodings, by iconv. */
#pragma once

#include "common/bytes.h"

struct error;

/* NULL stands for UTF-8 itself, and copies. */
struct converter;

enum conversion_direction {
	TO_UTF8,
	FROM_UTF8
};

/*
 * PostgreSQL's name for an encoding ("LATIN1"), from any usual spelling ("latin-1", "ISO_8859_1",
 * "Windows-1252", "cp1252"); NULL if it is unknown.
 */
const char *encoding_find(const char *name);

/* Fails with 22023 for an unknown name. */
MUST_USE struct error *converter_open(const char *name, enum conversion_direction direction,
				      struct converter **converter);
void converter_close(struct converter *converter);

/*
 * Appends what it can convert, and leaves the rest in `input`: on success nothing, or the start of
 * a character unless `is_complete`. Fails with 22P05 or 22021. UTF-8 is not validated.
 */
MUST_USE struct error *converter_run(struct converter *converter, struct slice *input,
				     bool is_complete, struct bytes *out);
