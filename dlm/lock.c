#include "dlm/lock.h"

#include <inttypes.h>
#include <stdio.h>

struct resource_text resource_name_text(struct resource_name name)
{
	struct resource_text result;

	snprintf(result.text, sizeof(result.text), "%c%c:%" PRIu32 ":%" PRIu32, name.type[0],
		 name.type[1], name.id1, name.id2);
	return result;
}

const char *lock_mode_name(enum lock_mode mode)
{
	static const char names[][3] = {"--", "NL", "CR", "CW", "PR", "PW", "EX"};

	return names[mode];
}
