#pragma once

#include "sql/types/value.h"

/* The start of a LIKE pattern that is plain text, with which every match therefore begins. */
struct value like_prefix(struct value pattern);
