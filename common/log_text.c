#include "common/log_text.h"

#include <inttypes.h>
#include <time.h>

#include "common/clock.h"

#define MICROSECONDS_PER_SECOND 1000000

void log_append_timestamp(struct bytes *line)
{
	int64_t now = time_wall();
	time_t seconds = now / MICROSECONDS_PER_SECOND;
	struct tm fields;
	char text[32];

	strftime(text, sizeof(text), "%Y-%m-%dT%H:%M:%S", gmtime_r(&seconds, &fields));
	bytes_printf(line, "%s.%06" PRId64 "Z", text, now % MICROSECONDS_PER_SECOND);
}

void log_append_escaped(struct bytes *line, struct slice text)
{
	for (size_t i = 0; i < text.size; i++) {
		uint8_t byte = text.data[i];

		if (byte == '\n')
			bytes_append_text(line, "\\n");
		else if (byte < ' ' || byte == 0x7f)
			bytes_printf(line, "\\x%02x", byte);
		else
			bytes_append_byte(line, byte);
	}
}
