/*
 * All that another instance sends, to a whole instance. The first byte picks the scene: a
 * stranger's handshake, that of one who knows the secret, or the frames of a member, perhaps while
 * a call of ours awaits its reply.
 *
 * The member is made up: it is added to the members and has no link. Its frames give their
 * incarnation and number as differences from the present ones, so that an input keeps its meaning.
 */
#include <openssl/hmac.h>

#include "cgs/state.h"
#include "common/view.h"
#include "dlm/manager.h"
#include "node/global_views.h"
#include "storage/undo/outcome.h"
#include "tests/fuzz/fuzz.h"
#include "tests/fuzz/instance.h"
#include "tests/fuzz/script.h"

#define PEER 2
#define HELLO_START (8 + FRAME_HEADER_SIZE)
/* A reconfiguration frees the peer's locks, and the handlers that wait for them. */
#define INPUTS_PER_INCARNATION 64

enum scene {
	STRANGER,
	INSIDER,
	MEMBER,
	ASKED_FOR_VIEW,
	ASKED_TO_SIGNAL,
	ASKED_FOR_LOCKS,
	ASKED_FOR_OUTCOME,
	ASKED_FOR_UNDO,
	SCENE_COUNT
};

struct input {
	enum scene scene;
	struct slice bytes;
	bool asked;
};

/* ---- Handshakes ---- */

struct insider {
	struct scripted_socket peer;
	struct bytes script; /* with a gap for the proof, which needs the instance's hello */
	size_t hello_size;
	bool proved;
};

static struct error *answer_hello(struct socket *socket, const void *data, size_t size,
				  size_t *written)
{
	struct insider *insider = CONTAINER_OF(socket, struct insider, peer.socket);
	const struct voting_header *header = &instance->cgs->header;
	uint8_t *hello = insider->script.data + HELLO_START;
	struct bytes text = {0};

	if (!insider->proved) {
		bytes_append_le32(&text, (uint32_t)insider->hello_size);
		bytes_append(&text, hello, insider->hello_size);
		bytes_append(&text, (const uint8_t *)data + HELLO_START, size - HELLO_START);
		HMAC(EVP_sha256(), header->secret, sizeof(header->secret), text.data, text.size,
		     hello + insider->hello_size + FRAME_HEADER_SIZE, NULL);
		bytes_destroy(&text);
	}
	insider->proved = true;
	return swallow(socket, data, size, written);
}

static void shake_hands(struct socket *socket)
{
	struct link link = {.cgs = instance->cgs, .socket = socket};

	error_free(handshake(&link));
	socket_close(link.socket);
}

static void meet_stranger(struct slice bytes)
{
	struct scripted_socket stranger = scripted_socket(bytes);

	shake_hands(&stranger.socket);
}

static void meet_insider(struct slice bytes)
{
	static const uint8_t gap[LINK_KEY_SIZE];
	struct socket_operations operations = scripted_operations;

	if (bytes.size < HELLO_START || load_le32(bytes.data + 8) > bytes.size - HELLO_START)
		return;
	struct insider insider = {.hello_size = load_le32(bytes.data + 8)};
	size_t before = HELLO_START + insider.hello_size;

	bytes_append(&insider.script, bytes.data, before);
	frame_append(&insider.script,
		     &(struct frame){FRAME_PROOF, .payload = slice_of(gap, sizeof(gap))});
	bytes_append(&insider.script, bytes.data + before, bytes.size - before);
	insider.peer = scripted_socket(bytes_slice(&insider.script));
	operations.try_write = answer_hello;
	insider.peer.socket.operations = &operations;
	shake_hands(&insider.peer.socket);
	bytes_destroy(&insider.script);
}

/* ---- Frames ---- */

static void read_row(struct view_sink *sink, const struct view_value *values, size_t count)
{
}

static void ask(void *argument)
{
	struct input *input = argument;
	const struct xid xid = {SEGMENTS_PER_INSTANCE * (PEER - 1) + 1, 1, (uint32_t)scn_next()};
	struct survey survey = {0};
	struct outcome outcome;
	struct undo_copy copy;
	bool found;

	if (input->scene == ASKED_FOR_VIEW)
		error_free(global_view_scan(instance->cgs, PEER, view_find("v$sga"),
					    &(struct view_sink){read_row}));
	if (input->scene == ASKED_TO_SIGNAL)
		error_free(sessions_signal(instance->service.sessions, PEER * 10000 + 1, 0, false,
					   &found));
	if (input->scene == ASKED_FOR_LOCKS)
		lmd_survey(instance->dlm, true, &survey);
	if (input->scene == ASKED_FOR_OUTCOME)
		error_free(outcome_find_once(instance->engine, xid, SCN_INFINITE, &outcome));
	if (input->scene == ASKED_FOR_UNDO)
		error_free(undo_fetch_once(instance->engine, xid, (struct undo_address){1}, &copy));
	survey_destroy(&survey);
	input->asked = true;
}

/* A member is believed about the time, so its clock is kept far from the end of the numbers. */
static void bring_up_to_date(struct cgs *cgs, struct bytes *frames)
{
	latch_acquire(&cgs->calls.latch);
	for (size_t at = 0; at + FRAME_HEADER_SIZE <= frames->size;) {
		uint8_t *header = frames->data + at;
		struct frame frame = frame_decode(header);

		store_le64(header + 8, frame.incarnation + cgs->incarnation);
		store_le64(header + 16, (uint32_t)frame.scn);
		store_le64(header + 24, frame.number + cgs->calls.last_number);
		at += FRAME_HEADER_SIZE + frame.payload.size;
	}
	latch_release(&cgs->calls.latch);
}

/* Most inputs are malformed, and a reconfiguration for each would leave little time to fuzz. */
static void forgive(struct cgs *cgs)
{
	latch_acquire(&cgs->latch);
	if (cgs->spoiled == cgs->incarnation && !cgs_is_over(cgs, cgs->incarnation)) {
		cgs->spoiled = 0;
		cgs->delivering = cgs->incarnation;
		cgs->stable = true;
	}
	latch_release(&cgs->latch);
}

static void hear_member(struct input *input)
{
	struct cgs *cgs = instance->cgs;
	struct link link = {.cgs = cgs, .peer = PEER};
	struct bytes frames = {0};

	cgs->members |= instance_bit(PEER);
	struct task *asker =
		task_spawn(&(struct task_options){.name = "asker", .placement = ON_SERVICE_WORKER},
			   ask, input);

	task_yield();
	bytes_append(&frames, input->bytes.data, input->bytes.size);
	bring_up_to_date(cgs, &frames);
	error_free(link_handle_frames(&link, &frames));
	forgive(cgs);
	while (!list_is_empty(&cgs->calls.unserved))
		task_yield();
	/* The calls that the peer has left open get an empty reply. */
	for (calls_abandon(cgs); !input->asked; calls_abandon(cgs))
		task_yield();
	task_join(asker);
	messages_discard(cgs);
	cgs->peers[PEER].ended = 0;
	bytes_destroy(&frames);
}

static void play(void *argument)
{
	static unsigned inputs;
	struct input *input = argument;
	struct cgs *cgs = instance->cgs;

	/* Seeds cannot know the id that a new image draws. */
	memset(cgs->header.image_id, 0, sizeof(cgs->header.image_id));
	if (input->scene == STRANGER)
		meet_stranger(input->bytes);
	else if (input->scene == INSIDER)
		meet_insider(input->bytes);
	else
		hear_member(input);
	if (++inputs % INPUTS_PER_INCARNATION == 0)
		incarnation_end(cgs, "the peer has had its turn");
	assert_ok(cgs_wait_stable(cgs, 0, NULL));
}

static void play_on_service_worker(void *input)
{
	const struct task_options options = {
		.name = "peer", .placement = ON_SERVICE_WORKER, .stack_size = MIB};

	task_join(task_spawn(&options, play, input));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	if (!runtime) {
		struct parameters parameters;

		parameters_init(&parameters);
		parameters.interconnect_tls = true;
		start_instance(&parameters);
	}
	if (size > 0)
		test_run(runtime, play_on_service_worker,
			 &(struct input){data[0] % SCENE_COUNT, slice_of(data + 1, size - 1)});
	return 0;
}
