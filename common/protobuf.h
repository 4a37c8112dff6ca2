/* Packing a message of any type, for the layers that link with protobuf-c. */
#pragma once

#include <protobuf-c/protobuf-c.h>

#include "common/bytes.h"

/* Appends the packed message. */
static inline void message_pack(const ProtobufCMessage *message, struct bytes *packed)
{
	size_t size = protobuf_c_message_get_packed_size(message);

	protobuf_c_message_pack(message, bytes_extend(packed, size));
}
