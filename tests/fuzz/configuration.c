/* Any parameter file is refused, or can be resolved and edited. */
#include "node/configuration.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct configuration configuration;
	struct parameters parameters;

	if (!succeeded(configuration_parse(slice_of(data, size), &configuration)))
		return 0;
	error_free(configuration_resolve(&configuration, 2, &parameters));
	ASSERT(succeeded(configuration_set(&configuration, "sessions", "7")));
	ASSERT(succeeded(configuration_add_instance(&configuration, 9)));
	ASSERT(instance_set_has(configuration.instances, 9));
	configuration_destroy(&configuration);
	return 0;
}
