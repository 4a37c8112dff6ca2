/* The records of a redo group are refused, or stay within their block. */
#include "storage/redo/record.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct slice records = slice_of(data, size);
	uint8_t *block = xcalloc(1, BLOCK_SIZE);
	struct redo_record record;
	struct bytes text = {0};

	while (records.size > 0 && record_next(&records, 2, &record)) {
		record_describe(&record, &text);
		if (!record_apply(&record, block))
			break;
	}
	bytes_destroy(&text);
	free(block);
	return 0;
}
