/*
 * The interconnect's frames. Each end of a connection first sends INTERCONNECT_MAGIC and its
 * version, as two 32-bit numbers. Then come frames, each with this header, all little-endian:
 *
 *   0 size of the payload   4 kind   5 channel or service   6 flags
 *   8 incarnation          16 SCN   24 number of the call, or of the barrier
 */
#pragma once

#include "cgs/cgs.h"
#include "common/scn.h"

#define INTERCONNECT_MAGIC 0x43495350 /* "PSIC" */
#define INTERCONNECT_VERSION 2
#define FRAME_HEADER_SIZE 32

enum frame_kind {
	/* The handshake, in this order. */
	FRAME_HELLO = 1,
	FRAME_PROOF = 2,
	FRAME_READY = 3,
	/* Membership. These are handled whatever the receiver's incarnation. */
	FRAME_HEARTBEAT = 4, /* its incarnation is the newest that ended at the sender */
	FRAME_NUDGE = 5,     /* the sender's slot has changed */
	FRAME_JOIN = 6,	     /* its incarnation is the one that the sender wants ended */
	FRAME_BARRIER = 7,
	/* Traffic. These are handled only in their own incarnation. */
	FRAME_MESSAGE = 8,
	FRAME_REQUEST = 9,
	FRAME_REPLY = 10,
	FRAME_FAILURE = 11,
};

/* Another frame of this request or reply follows. */
#define FRAME_MORE 1

struct frame {
	uint8_t kind;
	uint8_t topic;
	uint16_t flags;
	incarnation_t incarnation;
	scn_t scn;
	uint64_t number;
	struct slice payload;
};

static inline void frame_append(struct bytes *bytes, const struct frame *frame)
{
	uint8_t *header = bytes_extend(bytes, FRAME_HEADER_SIZE + frame->payload.size);

	store_le32(header, (uint32_t)frame->payload.size);
	header[4] = frame->kind;
	header[5] = frame->topic;
	store_le16(header + 6, frame->flags);
	store_le64(header + 8, frame->incarnation);
	store_le64(header + 16, frame->scn);
	store_le64(header + 24, frame->number);
	if (frame->payload.size > 0)
		memcpy(header + FRAME_HEADER_SIZE, frame->payload.data, frame->payload.size);
}

/* The payload is said to follow the header. The caller checks its size, and that it is there. */
static inline struct frame frame_decode(const uint8_t *header)
{
	return (struct frame){
		.kind = header[4],
		.topic = header[5],
		.flags = load_le16(header + 6),
		.incarnation = load_le64(header + 8),
		.scn = load_le64(header + 16),
		.number = load_le64(header + 24),
		.payload = slice_of(header + FRAME_HEADER_SIZE, load_le32(header)),
	};
}
