/* Packing and unpacking messages of any type, for the layers that link with protobuf-c. */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/arena.h"
#include "common/bytes.h"

/* Appends the packed message. */
static inline void message_pack(const ProtobufCMessage *message, struct bytes *packed)
{
	size_t size = protobuf_c_message_get_packed_size(message);

	protobuf_c_message_pack(message, bytes_extend(packed, size));
}

static inline void *allocate_in_arena(void *arena, size_t size)
{
	return arena_alloc(arena, size);
}

static inline void leave_in_arena(void *arena, void *memory)
{
}

/* A message that is unpacked with this lasts as long as the arena, and needs no freeing. */
static inline ProtobufCAllocator arena_allocator(struct arena *arena)
{
	return (ProtobufCAllocator){allocate_in_arena, leave_in_arena, arena};
}
