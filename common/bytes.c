#include "common/bytes.h"

#include <stdio.h>

#include "common/memory.h"

#define LEAST_CAPACITY 64

void bytes_destroy(struct bytes *bytes)
{
	if (bytes->pooled)
		memory_free(bytes->data);
	else if (!bytes->borrowed)
		free(bytes->data);
	*bytes = (struct bytes){.use = bytes->use};
}

static void move_to_pool(struct bytes *bytes, size_t capacity)
{
	struct bytes moved = {.data = memory_allocate(bytes->use, capacity),
			      .size = bytes->size,
			      .capacity = capacity,
			      .pooled = true,
			      .use = bytes->use};

	if (bytes->size)
		memcpy(moved.data, bytes->data, bytes->size);
	bytes_destroy(bytes);
	*bytes = moved;
}

static void grow(struct bytes *bytes, size_t more)
{
	ASSERT(more < SIZE_MAX / 2 - bytes->size);
	size_t capacity = MAX(bytes->size + more, MAX(2 * bytes->capacity, LEAST_CAPACITY));

	if (bytes->use) {
		move_to_pool(bytes, capacity);
		return;
	}
	uint8_t *data = xrealloc(bytes->borrowed ? NULL : bytes->data, capacity);

	if (bytes->borrowed && bytes->size)
		memcpy(data, bytes->data, bytes->size);
	*bytes = (struct bytes){.data = data, .size = bytes->size, .capacity = capacity};
}

uint8_t *bytes_reserve(struct bytes *bytes, size_t more)
{
	if (UNLIKELY(!bytes->data || more > bytes->capacity - bytes->size))
		grow(bytes, more);
	return bytes->data + bytes->size;
}

uint8_t *bytes_extend(struct bytes *bytes, size_t more)
{
	uint8_t *start = bytes_reserve(bytes, more);

	bytes->size += more;
	return start;
}

void bytes_append(struct bytes *bytes, const void *data, size_t size)
{
	if (size)
		memcpy(bytes_extend(bytes, size), data, size);
}

void bytes_append_byte(struct bytes *bytes, uint8_t byte)
{
	*bytes_extend(bytes, 1) = byte;
}

void bytes_append_text(struct bytes *bytes, const char *text)
{
	bytes_append(bytes, text, strlen(text));
}

void bytes_printf(struct bytes *bytes, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	bytes_vprintf(bytes, format, arguments);
	va_end(arguments);
}

void bytes_vprintf(struct bytes *bytes, const char *format, va_list arguments)
{
	char *end = (char *)bytes_reserve(bytes, 1);
	size_t room = bytes->capacity - bytes->size;
	va_list again;

	va_copy(again, arguments);
	int size = vsnprintf(end, room, format, arguments);
	ASSERT(size >= 0);
	if ((size_t)size >= room)
		vsnprintf((char *)bytes_reserve(bytes, (size_t)size + 1), (size_t)size + 1, format,
			  again);
	va_end(again);
	bytes->size += size;
}

void bytes_consume(struct bytes *bytes, size_t count)
{
	ASSERT(count <= bytes->size);
	bytes->size -= count;
	if (bytes->size && count)
		memmove(bytes->data, bytes->data + count, bytes->size);
}

char *bytes_text(struct bytes *bytes)
{
	*bytes_reserve(bytes, 1) = '\0';
	return (char *)bytes->data;
}
