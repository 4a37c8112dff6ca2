/* Writing names and strings so that SQL reads them back unchanged. */
#pragma once

#include "sql/types/value.h"

struct bytes;

/* In double quotes, unless it is a plain lower-case word that the grammar does not reserve. */
void append_identifier(struct bytes *out, struct value name);
void append_literal(struct bytes *out, struct value text);
