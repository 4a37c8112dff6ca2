#include "node/calls.h"

#include "common/task.h"

/* cgs_wait_stable() would wait for as long as a fence lacks its proof, and cannot be cancelled. */
#define SETTLE_POLL (10 * MILLISECOND)

struct error *call_unpack(const ProtobufCMessageDescriptor *type, struct slice packed,
			  ProtobufCMessage **message)
{
	*message = protobuf_c_message_unpack(type, NULL, packed.size, packed.data);
	if (!*message)
		return error_new("08P01", "another instance sent a malformed %s", type->short_name);
	return NULL;
}

/* At the deadline it may still be unstable: members answer calls while they recover the dead. */
static struct error *await_stable(struct cgs *cgs, nanoseconds deadline,
				  struct cgs_membership *membership)
{
	while (!(*membership = cgs_membership(cgs)).stable) {
		if (time_now() >= deadline)
			return NULL;
		wait_sleep(&(struct wait){.event = WAIT_GLOBAL_VIEW,
					  .deadline = deadline_after(SETTLE_POLL),
					  .interruptible = true});
		TRY(task_check_interrupt());
	}
	return NULL;
}

static struct error *call_until_answered(struct cgs *cgs, nanoseconds patience, instance_id member,
					 enum cgs_service service, struct slice request,
					 struct bytes *answer, bool *answered)
{
	for (;;) {
		struct cgs_membership membership;

		TRY(await_stable(cgs, deadline_after(patience), &membership));
		*answered = instance_set_has(membership.members, member);
		if (!*answered)
			return NULL;
		answer->size = 0;
		struct error *error =
			cgs_call(cgs, member, membership.incarnation, service, request, answer);

		if (!error_is(error, CGS_RECONFIGURED))
			return error;
		error_free(error);
		if (!membership.stable)
			return error_new("57P03", "the cluster is being reconfigured");
		task_yield();
		TRY(task_check_interrupt());
	}
}

struct error *call_member(struct cgs *cgs, nanoseconds patience, instance_id member,
			  enum cgs_service service, const ProtobufCMessage *request,
			  const ProtobufCMessageDescriptor *reply_type, ProtobufCMessage **reply)
{
	struct bytes packed = {0}, answer = {0};
	bool answered = false;

	*reply = NULL;
	message_pack(request, &packed);
	struct error *error = call_until_answered(cgs, patience, member, service,
						  bytes_slice(&packed), &answer, &answered);

	if (!error && answered)
		error = call_unpack(reply_type, bytes_slice(&answer), reply);
	bytes_destroy(&packed);
	bytes_destroy(&answer);
	return error;
}
