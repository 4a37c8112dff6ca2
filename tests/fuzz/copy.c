/* COPY's input, in options and pieces that the first two bytes pick. */
#include "sql/copy/copy.h"
#include "tests/fuzz/fuzz.h"

static bool drain(struct copy_reader *reader)
{
	const struct value *fields;

	do
		if (!succeeded(copy_reader_next(reader, &fields)))
			return false;
	while (fields);
	return true;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	static const char *const names[] = {"a", "b"};
	static const char *const encodings[] = {NULL, "utf8", "latin1", "windows-1252"};
	struct copy_reader *reader;
	bool going = true;

	if (size < 2)
		return 0;
	struct copy_options options = {
		.format = data[0] % 2,
		.encoding = encodings[data[0] / 2 % 4],
		.header = data[0] / 8 % 3,
		.table_name = "t",
		.column_count = ARRAY_SIZE(names),
		.column_names = names,
	};
	size_t piece = (size_t)data[1] + 1;

	ASSERT(succeeded(copy_reader_create(&options, &reader)));
	for (size_t at = 2; going && at < size; at += piece) {
		copy_reader_feed(reader, data + at, MIN(piece, size - at));
		going = drain(reader);
	}
	if (going) {
		copy_reader_finish(reader);
		drain(reader);
	}
	copy_reader_destroy(reader);
	return 0;
}
