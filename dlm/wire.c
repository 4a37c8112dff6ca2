#include "dlm/wire.h"

#include "common/arena.h"
#include "common/protobuf.h"
#include "lock_messages.pb-c.h"

static void encode_lock(const struct lock_state *lock, Wire__Lock *wire)
{
	wire__lock__init(wire);
	wire->type = (uint8_t)lock->name.type[0] << 8 | (uint8_t)lock->name.type[1];
	wire->id1 = lock->name.id1;
	wire->id2 = lock->name.id2;
	wire->id = lock->id;
	wire->sequence = lock->sequence;
	wire->owner = lock->owner;
	wire->held = lock->held;
	wire->wanted = lock->wanted;
	wire->flags = lock->flags;
	wire->sid = lock->party.sid;
	wire->group = lock->party.group;
	wire->since = lock->party.since;
	wire->alternatives = lock->party.alternatives;
}

static bool decode_lock(const Wire__Lock *wire, struct lock_state *lock)
{
	if (!wire || wire->type > UINT16_MAX || wire->owner > MAX_INSTANCES ||
	    wire->held > LOCK_EX || wire->wanted > LOCK_EX ||
	    (wire->flags & ~(REQUEST_FLAGS | LOCK_CACHED)))
		return false;
	*lock = (struct lock_state){
		.name = {{(char)(wire->type >> 8), (char)wire->type}, wire->id1, wire->id2},
		.sequence = wire->sequence,
		.id = wire->id,
		.party = {.group = wire->group,
			  .since = wire->since,
			  .sid = wire->sid,
			  .alternatives = wire->alternatives},
		.owner = wire->owner,
		.held = wire->held,
		.wanted = wire->wanted,
		.flags = wire->flags,
	};
	return true;
}

void wire_encode_message(const struct lock_message *message, struct bytes *out)
{
	Wire__LockMessage wire = WIRE__LOCK_MESSAGE__INIT;
	Wire__Lock lock;

	encode_lock(&message->lock, &lock);
	wire.kind = message->kind;
	wire.lock = &lock;
	wire.outcome = message->outcome;
	wire.holder = message->holder;
	if (message->has_value) {
		wire.value.data = (uint8_t *)message->value.bytes;
		wire.value.len = LOCK_VALUE_SIZE;
		wire.dubious = message->value.dubious;
	}
	message_pack(&wire.base, out);
}

static bool decode_message(const Wire__LockMessage *wire, struct lock_message *message)
{
	if (!wire || wire->kind < MESSAGE_REQUEST || wire->kind > MESSAGE_PROBE ||
	    wire->outcome > DLM_HELD_EXCLUSIVE || wire->holder > MAX_INSTANCES ||
	    (wire->value.len != 0 && wire->value.len != LOCK_VALUE_SIZE))
		return false;
	*message = (struct lock_message){.kind = wire->kind,
					 .outcome = wire->outcome,
					 .holder = wire->holder,
					 .has_value = wire->value.len != 0,
					 .value.dubious = wire->dubious};
	if (message->has_value)
		memcpy(message->value.bytes, wire->value.data, LOCK_VALUE_SIZE);
	return decode_lock(wire->lock, &message->lock);
}

bool wire_decode_message(struct slice payload, struct lock_message *message)
{
	max_align_t buffer[32];
	struct arena arena;
	ProtobufCAllocator allocator = arena_allocator(&arena);

	arena_init_buffer(&arena, buffer, sizeof(buffer));

	bool valid = decode_message(
		wire__lock_message__unpack(&allocator, payload.size, payload.data), message);

	arena_destroy(&arena);
	return valid;
}

void wire_encode_survey(enum survey_question question, const struct survey *survey,
			struct bytes *out)
{
	Wire__LockSurvey wire = WIRE__LOCK_SURVEY__INIT;
	struct arena arena = {0};

	wire.question = question;
	wire.n_locks = survey->count;
	wire.locks = ARENA_ARRAY(&arena, Wire__Lock *, survey->count);
	wire.n_statements = survey->count;
	wire.statements = ARENA_ARRAY(&arena, char *, survey->count);
	for (size_t i = 0; i < survey->count; i++) {
		const struct survey_entry *entry = &survey->entries[i];

		wire.locks[i] = ARENA_NEW(&arena, Wire__Lock);
		encode_lock(&entry->lock, wire.locks[i]);
		wire.statements[i] = entry->statement ? entry->statement : "";
	}
	message_pack(&wire.base, out);
	arena_destroy(&arena);
}

static bool decode_survey(const Wire__LockSurvey *wire, struct survey *survey)
{
	if (!wire || wire->question > SURVEY_CONFIRM || wire->n_statements != wire->n_locks)
		return false;
	for (size_t i = 0; i < wire->n_locks; i++) {
		struct lock_state lock;

		if (!decode_lock(wire->locks[i], &lock) || !instance_is_valid(lock.owner))
			return false;
		survey_add(survey, &lock, wire->statements[i]);
	}
	return true;
}

struct error *wire_decode_survey(struct slice payload, enum survey_question *question,
				 struct survey *survey)
{
	struct arena arena = {0};
	ProtobufCAllocator allocator = arena_allocator(&arena);
	Wire__LockSurvey *wire = wire__lock_survey__unpack(&allocator, payload.size, payload.data);
	bool valid = decode_survey(wire, survey);

	if (valid)
		*question = wire->question;
	arena_destroy(&arena);
	return valid ? NULL : error_new("08P01", "malformed survey of locks from a peer");
}
