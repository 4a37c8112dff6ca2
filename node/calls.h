/* Calls to another instance on behalf of a session, with the messages of messages.proto. */
#pragma once

#include "cgs/cgs.h"
#include "common/clock.h"
#include "common/protobuf.h"

#define SETTLE_PATIENCE (3 * SECOND)

/* Free the message with protobuf_c_message_free_unpacked(). */
MUST_USE struct error *call_unpack(const ProtobufCMessageDescriptor *type, struct slice packed,
				   ProtobufCMessage **message);

/*
 * Asks again after a reconfiguration, so the request must bear repeating. `*reply` is NULL if the
 * instance is no longer a member. Fails with 57P03 if the cluster does not settle within
 * `patience`.
 */
MUST_USE struct error *call_member(struct cgs *cgs, nanoseconds patience, instance_id member,
				   enum cgs_service service, const ProtobufCMessage *request,
				   const ProtobufCMessageDescriptor *reply_type,
				   ProtobufCMessage **reply);
