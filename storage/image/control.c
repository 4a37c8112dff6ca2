#include "storage/image/control.h"

#include "common/hash.h"

static size_t copy_position(instance_id instance, uint64_t version)
{
	return ((size_t)(instance - 1) * 2 + version % 2) * CONTROL_COPY_SIZE;
}

static uint32_t record_checksum(const struct image *image, const struct control_record *record)
{
	size_t skipped = sizeof(record->checksum);

	return crc32c_extend((uint32_t)image->header.database_id, (const char *)record + skipped,
			     sizeof(*record) - skipped);
}

static void store_copy(const struct image *image, struct control_record *record, void *copy)
{
	record->checksum = record_checksum(image, record);
	memcpy(copy, record, sizeof(*record));
}

struct error *control_format(struct image *image)
{
	uint8_t *area = xaligned(IO_ALIGNMENT, CONTROL_AREA_SIZE);

	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		for (uint64_t version = 0; version < 2; version++) {
			struct control_record record = {.instance = instance, .version = version};

			store_copy(image, &record, area + copy_position(instance, version));
		}
	}
	struct error *error = file_write(image->file, image->header.control_offset, area,
					 CONTROL_AREA_SIZE, 0, WAIT_CONTROL_WRITE);
	free(area);
	return error;
}

static struct error *pick_copy(const struct image *image, const uint8_t *area, instance_id instance,
			       struct control_record *newest)
{
	bool found = false;

	for (uint64_t parity = 0; parity < 2; parity++) {
		struct control_record copy;

		memcpy(&copy, area + copy_position(instance, parity), sizeof(copy));
		if (copy.checksum != record_checksum(image, &copy) || copy.instance != instance ||
		    copy.state > THREAD_CLOSED)
			continue;
		if (!found || copy.version > newest->version)
			*newest = copy;
		found = true;
	}
	if (found)
		return NULL;
	return error_new("XX001", "both copies of the control record of redo thread %u are corrupt",
			 instance);
}

struct error *control_read(struct image *image, struct control *control)
{
	uint8_t *area = xaligned(IO_ALIGNMENT, CONTROL_AREA_SIZE);
	struct error *error = file_read(image->file, image->header.control_offset, area,
					CONTROL_AREA_SIZE, IO_URGENT, WAIT_CONTROL_READ);

	*control = (struct control){0};
	for (instance_id instance = 1; !error && instance <= MAX_INSTANCES; instance++) {
		error = pick_copy(image, area, instance, &control->threads[instance]);
		control->checkpoint =
			MAX(control->checkpoint, control->threads[instance].checkpoint);
	}
	free(area);
	return error;
}

struct error *control_write(struct image *image, struct control_record *record)
{
	uint8_t *copy = xaligned(IO_ALIGNMENT, CONTROL_COPY_SIZE);

	record->version++;
	store_copy(image, record, copy);
	uint64_t offset =
		image->header.control_offset + copy_position(record->instance, record->version);
	struct error *error = file_write(image->file, offset, copy, CONTROL_COPY_SIZE, IO_DURABLE,
					 WAIT_CONTROL_WRITE);
	/* That copy may be ruined, so the next write must not go to the other. */
	if (error)
		record->version--;
	free(copy);
	return error;
}
