/* The text encodings of binary strings. */
#pragma once

#include "sql/types/codec.h"

#define UUID_SIZE 16

void hex_encode(struct value bytes, struct bytes *out);
MUST_USE struct error *hex_decode(struct arena *arena, struct value text, struct value *bytes);

/* The older form, in which \\ is a backslash and \ooo a byte in octal. */
MUST_USE struct error *escape_decode(struct arena *arena, struct value text, struct value *bytes);
