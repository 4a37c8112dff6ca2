/*
 * The handshake. Each end sends a hello with a fresh nonce, and then an HMAC of both hellos under
 * the cluster secret. TLS begins here, if both ask for it. Last, each finds the other's process in
 * the slots of its own image.
 */
#include <openssl/crypto.h>
#include <openssl/hmac.h>

#include "cgs/state.h"
#include "common/protobuf.h"
#include "interconnect.pb-c.h"

#define PREAMBLE_SIZE 8
#define MOST_PAYLOAD (2 * KIB)
#define NONCE_SIZE 32
#define PROOF_SIZE LINK_KEY_SIZE
/* Proofs travel in clear, and the key must be none of them. No hello has this size. */
#define KEY_LABEL UINT32_MAX

struct greeting {
	struct link *link;
	struct wait wait;
	struct bytes ours; /* the two hellos, as they were sent */
	struct bytes theirs;
	struct bytes scratch;
	struct error *difference; /* in the settings; believed once the peer has proved itself */
};

static struct error *send_frame(struct greeting *greeting, enum frame_kind kind,
				struct slice payload)
{
	struct bytes *out = &greeting->scratch;

	out->size = 0;
	if (kind == FRAME_HELLO) {
		bytes_append_le32(out, INTERCONNECT_MAGIC);
		bytes_append_le32(out, INTERCONNECT_VERSION);
	}
	frame_append(out, &(struct frame){.kind = kind, .payload = payload});
	return socket_write(greeting->link->socket, out->data, out->size, &greeting->wait);
}

static struct error *receive_frame(struct greeting *greeting, enum frame_kind kind,
				   struct bytes *payload)
{
	struct socket *socket = greeting->link->socket;
	uint8_t header[FRAME_HEADER_SIZE];

	TRY(socket_read_all(socket, header, sizeof(header), &greeting->wait));
	struct frame frame = frame_decode(header);

	if (frame.kind != kind || frame.payload.size > MOST_PAYLOAD)
		return error_new("08P01", "its handshake is malformed");
	payload->size = 0;
	if (frame.payload.size == 0)
		return NULL;
	return socket_read_all(socket, bytes_extend(payload, frame.payload.size),
			       frame.payload.size, &greeting->wait);
}

static struct error *send_hello(struct greeting *greeting)
{
	struct cgs *cgs = greeting->link->cgs;
	Interconnect__Hello hello = INTERCONNECT__HELLO__INIT;
	uint8_t nonce[NONCE_SIZE];

	random_bytes(nonce, sizeof(nonce));
	hello.cluster_name = (char *)cgs->parameters->cluster_name;
	hello.image_id = (ProtobufCBinaryData){sizeof(cgs->header.image_id), cgs->header.image_id};
	hello.instance = cgs->self;
	hello.generation = cgs->record.generation;
	hello.monitor = (char *)cgs->parameters->monitor;
	hello.heartbeat_timeout = (uint32_t)cgs->parameters->heartbeat_timeout;
	hello.tls = cgs->parameters->interconnect_tls;
	hello.nonce = (ProtobufCBinaryData){sizeof(nonce), nonce};
	message_pack(&hello.base, &greeting->ours);
	return send_frame(greeting, FRAME_HELLO, bytes_slice(&greeting->ours));
}

/* A newcomer that differs from a member could only wait for ever, so it stops and says why. */
static void stop_if_newcomer(const struct link *link, generation_t generation,
			     const struct error *difference)
{
	struct cgs *cgs = link->cgs;
	const struct decision *last = &cgs->census->last;

	if (cgs->decision.incarnation == 0 && instance_set_has(last->members, link->peer) &&
	    last->generations[link->peer] == generation)
		cgs_fail(cgs, error_prefix(error_copy(difference), "cannot join instance %u",
					   link->peer));
}

/* The peer has proved nothing, but only a running process makes its slot's heartbeat advance. */
static struct error *refuse_version(const struct link *link, uint32_t version)
{
	const struct census *census = link->cgs->census;
	struct error *error = error_new(
		"08004",
		"it speaks version %u of the interconnect protocol, and this instance version %u",
		version, INTERCONNECT_VERSION);

	error_hint(error, "All instances must run one release. To upgrade, stop them all.");
	if (link->dialled && instance_set_has(census->beating, link->peer))
		stop_if_newcomer(link, census->slots[link->peer].record.generation, error);
	return error;
}

static struct error *check_version(struct greeting *greeting)
{
	uint8_t preamble[PREAMBLE_SIZE];

	TRY(socket_read_all(greeting->link->socket, preamble, sizeof(preamble), &greeting->wait));
	if (load_le32(preamble) != INTERCONNECT_MAGIC)
		return error_new("08P01", "it does not speak the paraserv interconnect protocol");
	if (load_le32(preamble + 4) != INTERCONNECT_VERSION)
		return refuse_version(greeting->link, load_le32(preamble + 4));
	return NULL;
}

static struct error *check_hello(struct link *link, const Interconnect__Hello *hello)
{
	const struct cgs *cgs = link->cgs;
	const struct parameters *parameters = cgs->parameters;
	const uint8_t *image_id = cgs->header.image_id;

	if (!hello || hello->image_id.len != sizeof(cgs->header.image_id) ||
	    hello->nonce.len != NONCE_SIZE || !instance_is_valid(hello->instance))
		return error_new("08P01", "its handshake is malformed");
	if (strcmp(hello->cluster_name, parameters->cluster_name) != 0)
		return error_new("08004", "instance %u belongs to cluster \"%s\", not \"%s\"",
				 hello->instance, hello->cluster_name, parameters->cluster_name);
	if (memcmp(hello->image_id.data, image_id, hello->image_id.len) != 0)
		return error_new("08004", "instance %u runs on image %016llx, not %016llx",
				 hello->instance,
				 (unsigned long long)load_be64(hello->image_id.data),
				 (unsigned long long)load_be64(image_id));
	if (hello->instance == cgs->self || (link->dialled && hello->instance != link->peer))
		return error_new("08006", "instance %u answered for another", hello->instance);
	link->peer = hello->instance;
	link->generation = hello->generation;
	return NULL;
}

/* The settings that all members must share. */
static struct error *compare_settings(const Interconnect__Hello *hello)
{
	const struct parameters *ours = current_parameters();

	if (strcmp(hello->monitor, ours->monitor) != 0)
		return error_new("08004", "instance %u has monitor = %s, not %s", hello->instance,
				 hello->monitor, ours->monitor);
	if (hello->heartbeat_timeout != ours->heartbeat_timeout)
		return error_new("08004", "instance %u has heartbeat_timeout = %u, not %lld",
				 hello->instance, hello->heartbeat_timeout,
				 (long long)ours->heartbeat_timeout);
	if (!hello->tls != !ours->interconnect_tls)
		return error_new("08004", "instance %u has interconnect_tls = %s, not %s",
				 hello->instance, hello->tls ? "on" : "off",
				 hello->tls ? "off" : "on");
	return NULL;
}

static struct error *receive_hello(struct greeting *greeting)
{
	TRY(check_version(greeting));
	TRY(receive_frame(greeting, FRAME_HELLO, &greeting->theirs));
	Interconnect__Hello *hello =
		interconnect__hello__unpack(NULL, greeting->theirs.size, greeting->theirs.data);
	struct error *error = check_hello(greeting->link, hello);

	if (!error)
		greeting->difference = compare_settings(hello);
	interconnect__hello__free_unpacked(hello, NULL);
	return error;
}

static struct error *sign_hellos(const struct cgs *cgs, uint32_t label, const struct bytes *first,
				 const struct bytes *second, uint8_t signature[PROOF_SIZE])
{
	struct bytes text = {0};

	bytes_append_le32(&text, label);
	bytes_append(&text, first->data, first->size);
	bytes_append(&text, second->data, second->size);
	bool made = HMAC(EVP_sha256(), cgs->header.secret, sizeof(cgs->header.secret), text.data,
			 text.size, signature, NULL);

	bytes_destroy(&text);
	return made ? NULL : error_new("58000", "OpenSSL cannot compute HMAC-SHA-256");
}

/* The prover's hello comes first, so that a proof cannot be sent back to its maker. */
static struct error *make_proof(const struct cgs *cgs, const struct bytes *prover,
				const struct bytes *verifier, uint8_t proof[PROOF_SIZE])
{
	return sign_hellos(cgs, (uint32_t)prover->size, prover, verifier, proof);
}

static struct error *exchange_proofs(struct greeting *greeting)
{
	const struct link *link = greeting->link;
	struct bytes *given = &greeting->scratch;
	uint8_t proof[PROOF_SIZE];

	TRY(make_proof(link->cgs, &greeting->ours, &greeting->theirs, proof));
	TRY(send_frame(greeting, FRAME_PROOF, slice_of(proof, sizeof(proof))));
	TRY(make_proof(link->cgs, &greeting->theirs, &greeting->ours, proof));
	TRY(receive_frame(greeting, FRAME_PROOF, given));
	if (given->size != sizeof(proof) || CRYPTO_memcmp(given->data, proof, sizeof(proof)) != 0)
		return error_new("28000", "instance %u does not know the cluster secret",
				 link->peer);
	return NULL;
}

static struct error *refuse_difference(const struct link *link, struct error *difference)
{
	error_hint(difference, "Give all instances the same value. To change it, stop them all.");
	stop_if_newcomer(link, link->generation, difference);
	return error_copy(difference);
}

static struct error *start_tls(struct greeting *greeting)
{
	struct link *link = greeting->link;
	uint8_t key[LINK_KEY_SIZE];

	TRY(sign_hellos(link->cgs, KEY_LABEL, link->dialled ? &greeting->ours : &greeting->theirs,
			link->dialled ? &greeting->theirs : &greeting->ours, key));
	return link_encrypt(link, key, &greeting->wait);
}

/* A copy of the image has the same id and secret, but the slots go their own ways. */
static struct error *check_slot(const struct link *link)
{
	const struct census *census = link->cgs->census;
	struct slot slot;

	TRY(slots_read(census->area, link->peer, 1, &slot));
	const struct whereabouts *where = &slot.record.where;

	if (slot.record.generation != link->generation)
		return error_new(
			"08004",
			"instance %u does not have its slot here: it was replaced, or runs "
			"on a copy of this image",
			link->peer);
	if (census->here.one_host && !census_shares_lock(census, where))
		return census_foreign_lock_error(census, link->peer, where);
	if (census_ran_before_reboot(census, where))
		return error_hint(error_new("08004",
					    "instance %u runs on another host with the machine id "
					    "of this one",
					    link->peer),
				  "Give each host its own /etc/machine-id.");
	return NULL;
}

static struct error *greet(struct greeting *greeting)
{
	const struct link *link = greeting->link;

	TRY(send_hello(greeting));
	TRY(receive_hello(greeting));
	TRY(exchange_proofs(greeting));
	if (greeting->difference)
		return refuse_difference(link, greeting->difference);
	if (link->cgs->parameters->interconnect_tls)
		TRY(start_tls(greeting));
	TRY(check_slot(link));
	/* The lower instance answers only if it keeps this connection. */
	if (link->cgs->self > link->peer)
		TRY(send_frame(greeting, FRAME_READY, slice_of(NULL, 0)));
	return receive_frame(greeting, FRAME_READY, &greeting->scratch);
}

struct error *handshake(struct link *link)
{
	struct greeting greeting = {
		.link = link,
		.wait = {.event = WAIT_INTERCONNECT_HANDSHAKE,
			 .deadline = deadline_after(link->cgs->timeout)},
	};
	struct error *error = greet(&greeting);

	error_free(greeting.difference);
	bytes_destroy(&greeting.ours);
	bytes_destroy(&greeting.theirs);
	bytes_destroy(&greeting.scratch);
	return error;
}
