#include "common/instance.h"

#include <stdio.h>

struct instance_set_text instance_set_format(instance_set set)
{
	struct instance_set_text result = {""};
	size_t used = 0;

	FOR_EACH_INSTANCE(id, set)
		used += snprintf(result.text + used, sizeof(result.text) - used, "%s%u",
				 used ? "," : "", id);
	return result;
}
