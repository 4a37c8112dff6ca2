#include "node/instance.h"

#include "cachefusion/cachefusion.h"
#include "cgs/cgs.h"
#include "common/env.h"
#include "common/log.h"
#include "common/memory.h"
#include "common/runtime.h"
#include "common/sga.h"
#include "common/view.h"
#include "dlm/dlm.h"
#include "node/global_views.h"
#include "node/listener.h"
#include "node/metrics.h"
#include "node/session_views.h"
#include "node/stop_guard.h"
#include "storage/blocks.h"
#include "storage/buffer/cache.h"
#include "storage/engine.h"
#include "storage/image/image.h"
#include "storage/redo/thread.h"

/* Room beyond `sessions` for clients that are logging in or cancelling a statement. */
#define SPARE_CONNECTIONS 200
#define HTTP_CONNECTIONS 32
/* The small structures of all layers, and what each worker may add to them. */
#define FIXED_SGA MIB
#define FIXED_SGA_PER_WORKER (2 * KIB)

struct error *instance_format_image(bool overwrite)
{
	const struct parameters *parameters = current_parameters();
	struct image_format_options options = {
		.thread_size = parameters->log_file_size,
		.overwrite = overwrite,
	};

	return image_format(parameters->image, &options);
}

/* v$instance */

static const struct view_column instance_columns[] = {
	{"instance_number", VIEW_INTEGER}, {"instance_name", VIEW_TEXT},
	{"host_name", VIEW_TEXT},	   {"version", VIEW_TEXT},
	{"startup_time", VIEW_TIMESTAMP},  {"status", VIEW_TEXT},
	{"thread#", VIEW_INTEGER},
};

static const char *status_of(struct instance *instance)
{
	if (atomic_load(&instance->service.open))
		return "OPEN";
	return atomic_load(&instance->joined) ? "MOUNTED" : "STARTED";
}

static void scan_instance(void *context, struct view_sink *sink)
{
	struct instance *instance = context;
	instance_id self = current_instance();
	char *name = xasprintf("%s%u", current_parameters()->cluster_name, self);

	VIEW_EMIT(sink, view_integer(self), view_text(name), view_text(current_env()->host_name),
		  view_text(PARASERV_VERSION), view_timestamp(instance->startup_time),
		  view_text(status_of(instance)), view_integer(self));
	free(name);
}

/* The SQL layer's way to the other instances */

static struct error *scan_view(void *context, instance_id member, const struct view *view,
			       struct view_sink *sink)
{
	return global_view_scan(((struct instance *)context)->cgs, member, view, sink);
}

static instance_set members(void *context)
{
	return cgs_members(((struct instance *)context)->cgs);
}

static struct error *signal_session(void *context, uint32_t sid, uint32_t serial, bool terminate,
				    bool *found)
{
	return sessions_signal(((struct instance *)context)->service.sessions, sid, serial,
			       terminate, found);
}

/* Assembly */

static void serve_client(void *instance, struct socket *socket)
{
	connection_serve(&((struct instance *)instance)->service, socket);
}

static void turn_away_client(struct socket *socket)
{
	struct error *error = error_new("53300", "too many connections");

	connection_turn_away(socket, error);
	error_free(error);
}

static struct error *listen_for_clients(struct instance *instance)
{
	const struct parameters *parameters = current_parameters();
	struct listener_options clients = {
		.name = "LSNR",
		.description = "listener for clients",
		.address = parameters->listen_address,
		.port = (uint16_t)parameters->port,
		.advice = "Choose other ports with \"paraserv up --port\", or see the parameters "
			  "listen_address and port.",
		.limit = (size_t)parameters->sessions + SPARE_CONNECTIONS,
		.stack_size = SESSION_STACK,
		.serve = serve_client,
		.turn_away = turn_away_client,
		.context = instance,
	};

	TRY(access_load(&instance->service.access));
	return listener_create(&clients, &instance->listener);
}

static struct error *listen_for_monitors(struct instance *instance)
{
	const struct parameters *parameters = current_parameters();
	struct listener_options monitors = {
		.name = "HTTP",
		.description = "listener for /metrics and /healthz",
		.address = parameters->http_address,
		.port = (uint16_t)parameters->http_port,
		.advice = "See the parameters http_address and http_port.",
		.limit = HTTP_CONNECTIONS,
		.serve = metrics_serve,
		.context = instance,
	};

	return parameters->http_port ? listener_create(&monitors, &instance->http) : NULL;
}

static void create_cgs(struct instance *instance, const struct instance_options *options)
{
	const struct parameters *parameters = current_parameters();
	struct cgs_options membership = {
		.self = current_instance(),
		.image = instance->image->file,
		.voting_offset = instance->image->header.voting_offset,
		.lock_path = *parameters->lock_file ? parameters->lock_file : parameters->image,
		.client_host = parameters->listen_address,
		.client_port = instance->listener ? listener_port(instance->listener) : 0,
		.on_fatal = options->on_fatal,
		.context = options->context,
	};

	instance->cgs = cgs_create(current_runtime(), &membership);
}

static struct error *create_sga(void)
{
	const struct parameters *parameters = current_parameters();
	size_t buffers = (size_t)parameters->db_block_buffers;
	const size_t areas[] = {
		FIXED_SGA + runtime_worker_limit(current_runtime()) * FIXED_SGA_PER_WORKER +
			buffers * sizeof(struct buffer),
		memory_shared_pool_size(),
		memory_large_pool_size(),
		parameters->log_buffer,
		buffers * BLOCK_SIZE,
	};

	TRY(sga_reserve(areas, ARRAY_SIZE(areas)));
	return memory_open();
}

static struct error *assemble(struct instance *instance, const struct instance_options *options)
{
	struct runtime *runtime = current_runtime();
	struct sql_cluster cluster = {
		.scan_view = scan_view,
		.members = members,
		.signal_session = signal_session,
		.make_verifier = access_make_verifier,
		.context = instance,
	};

	TRY(image_open(current_parameters()->image, 0, &instance->image));
	if (options->listens) {
		TRY(listen_for_clients(instance));
		TRY(listen_for_monitors(instance));
	}
	TRY(create_sga());
	create_cgs(instance, options);
	instance->dlm = dlm_create(runtime, instance->cgs);
	TRY(blocks_create(instance->image, &instance->blocks));
	TRY(sessions_create(instance->cgs, &instance->service.sessions));
	instance->fusion = cachefusion_create(instance->cgs, instance->dlm, instance->blocks);
	instance->engine = engine_create(instance->cgs, instance->dlm, instance->blocks);
	instance->sql = sql_create(runtime, instance->dlm, instance->engine);
	instance->service.sql = instance->sql;
	sql_set_cluster(instance->sql, &cluster);

	view_register(&(struct view){"v$instance", VIEW_COLUMNS(instance_columns), scan_instance,
				     instance});
	session_views_register(instance);
	global_views_serve(instance->cgs);
	return NULL;
}

/* Frees as much as was made. */
static void disassemble(struct instance *instance)
{
	listener_destroy(instance->listener);
	listener_destroy(instance->http);
	if (instance->sql) {
		sql_destroy(instance->sql);
		engine_destroy(instance->engine);
		cachefusion_destroy(instance->fusion);
	}
	if (instance->blocks)
		blocks_destroy(instance->blocks);
	if (instance->cgs) {
		dlm_destroy(instance->dlm);
		cgs_destroy(instance->cgs);
	}
	image_close(instance->image);
	access_destroy(&instance->service.access);
	free(instance);
}

struct error *instance_create(const struct instance_options *options, struct instance **created)
{
	struct instance *instance = NEW(struct instance);

	instance->startup_time = time_wall();
	struct error *error = assemble(instance, options);

	if (error)
		disassemble(instance);
	else
		*created = instance;
	return error;
}

/* Life */

struct error *instance_start(struct instance *instance)
{
	listener_start(instance->listener);
	listener_start(instance->http);
	dlm_start(instance->dlm);
	blocks_start(instance->blocks);
	cachefusion_start(instance->fusion);
	TRY(cgs_start(instance->cgs));
	atomic_store(&instance->joined, true);
	TRY(engine_open(instance->engine));
	TRY(sql_open(instance->sql));
	atomic_store(&instance->service.open, true);
	cgs_announce_open(instance->cgs);
	if (instance->listener)
		log_info("instance %u is open on %s port %u", current_instance(),
			 current_parameters()->listen_address, listener_port(instance->listener));
	return NULL;
}

static void end_users_of_blocks(struct instance *instance)
{
	atomic_store(&instance->service.open, false);
	listener_stop(instance->listener);
	listener_stop(instance->http);
	sql_stop(instance->sql);
	engine_stop(instance->engine);
}

static void end_waits_for_the_cluster(void *context)
{
	struct instance *instance = context;

	cachefusion_stop(instance->fusion);
	dlm_stop(instance->dlm);
	cgs_stop(instance->cgs);
}

/* Returns false if the cluster held that up, and this instance is now out of it. */
static bool finish_all_changes(struct instance *instance)
{
	struct stop_guard guard = {instance->cgs, end_waits_for_the_cluster, instance};

	stop_guard_start(&guard);
	end_users_of_blocks(instance);
	redo_quiesce(instance->blocks->redo);
	return !stop_guard_finish(&guard);
}

static struct error *leave(struct instance *instance)
{
	if (!finish_all_changes(instance))
		return error_detail(
			error_new("57P03", "instance %u has stopped without leaving cleanly",
				  current_instance()),
			"The cluster was waiting for a vote or a fence. This instance will be "
			"recovered as after a crash, and no commit is lost.");
	struct error *error = cachefusion_close(instance->fusion);

	cachefusion_stop(instance->fusion);
	dlm_stop(instance->dlm);
	if (!error)
		error = cgs_leave(instance->cgs);
	cgs_stop(instance->cgs);
	return error;
}

struct error *instance_stop(struct instance *instance)
{
	if (!atomic_load(&instance->joined)) {
		instance_abort(instance);
		return NULL;
	}
	log_info("instance %u is leaving", current_instance());
	instance->stopped = true;
	struct error *error = leave(instance);

	blocks_stop(instance->blocks);
	return error;
}

void instance_abort(struct instance *instance)
{
	instance->stopped = true;
	end_waits_for_the_cluster(instance);
	end_users_of_blocks(instance);
	blocks_stop(instance->blocks);
}

void instance_destroy(struct instance *instance)
{
	if (!instance->stopped)
		instance_abort(instance);
	disassemble(instance);
}
