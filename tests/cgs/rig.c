#include "tests/cgs/rig.h"

#include <stdio.h>
#include <unistd.h>

#include "common/view.h"

#define PAUSE_MICROSECONDS 2000
#define MOST_PAUSES 15000

instance_set set_of(const instance_id *instances)
{
	instance_set set = 0;

	for (; *instances != NO_INSTANCE; instances++)
		set |= instance_bit(*instances);
	return set;
}

void pause_or_fail(unsigned *pauses, const char *condition, const char *file, int line)
{
	_assert_true(++*pauses < MOST_PAUSES, condition, file, line);
	usleep(PAUSE_MICROSECONDS);
}

static void format_image(void *argument)
{
	struct rig *rig = argument;
	struct file *image;

	assert_ok(file_open(rig->image_path, FILE_CREATE | FILE_DIRECT, &image));
	assert_ok(cgs_format(image, VOTING_OFFSET));
	file_close(image);
}

struct rig *rig_create(void)
{
	struct rig *rig = NEW(struct rig);

	rig->folder = test_folder_create();
	rig->image_path = xasprintf("%s/image", rig->folder);
	rig->observer = test_runtime_create(MAX_INSTANCES, NULL);
	test_run(rig->observer, format_image, rig);
	for (instance_id id = 1; id <= RIG_SIZE; id++) {
		rig->nodes[id].rig = rig;
		rig->nodes[id].id = id;
		parameters_init(&rig->nodes[id].parameters);
		rig->nodes[id].parameters.workers = 2;
	}
	return rig;
}

void rig_destroy(struct rig *rig)
{
	for (instance_id id = 1; id <= RIG_SIZE; id++) {
		if (rig->nodes[id].runtime)
			node_crash(&rig->nodes[id]);
		free(rig->nodes[id].lock_path);
	}
	test_runtime_destroy(rig->observer);
	test_folder_remove(rig->folder);
	free(rig->image_path);
	free(rig);
}

void rig_set(struct rig *rig, const char *parameter, const char *value)
{
	for (instance_id id = 1; id <= RIG_SIZE; id++)
		assert_ok(parameters_set(&rig->nodes[id].parameters, parameter, value));
}

static void on_fatal(void *context, const struct error *reason)
{
	struct node *node = context;

	text_copy(node->failure, sizeof(node->failure), reason->message);
	node->failed = true;
}

static struct error *on_freeze(void *context, const struct cgs_reconfiguration *ended)
{
	struct node *node = context;

	assert_true(cgs_is_over(node->cgs, ended->incarnation));
	node->freezes++;
	return NULL;
}

static struct error *stall(struct node *node, enum cgs_step step, incarnation_t incarnation)
{
	if (!atomic_compare_exchange_strong(&node->stall_in, &step, CGS_STEP_FREEZE))
		return NULL;
	node->stalled = true;
	while (!cgs_is_over(node->cgs, incarnation))
		task_sleep(MILLISECOND);
	return cgs_check(node->cgs, incarnation);
}

static struct error *on_prepare(void *context, const struct cgs_reconfiguration *outcome)
{
	/* Only in a cold start does a dead instance's successor take part in its recovery. */
	assert_true(outcome->cold_start || (outcome->dead & outcome->members) == 0);
	assert_int_equal(outcome->cold_start, outcome->joiners == outcome->members);
	assert_true(instance_set_has(outcome->members, outcome->recoverer));
	return stall(context, CGS_STEP_PREPARE, outcome->incarnation);
}

static struct error *on_apply_redo(void *context, const struct cgs_reconfiguration *outcome)
{
	return stall(context, CGS_STEP_APPLY_REDO, outcome->incarnation);
}

static struct error *on_done(void *context, const struct cgs_reconfiguration *outcome)
{
	struct node *node = context;

	latch_acquire(&node->latch);
	assert_true(outcome->incarnation > node->last.incarnation);
	node->last = *outcome;
	latch_release(&node->latch);
	node->completed = outcome->incarnation;
	return NULL;
}

static void run_start(void *argument)
{
	struct node *node = argument;

	node->start_error = cgs_start(node->cgs);
	if (!node->start_error)
		cgs_announce_open(node->cgs);
}

static void launch(void *argument)
{
	struct node *node = argument;

	assert_ok(file_open(node->rig->image_path, FILE_DIRECT, &node->image));
	const struct cgs_options options = {
		.self = node->id,
		.image = node->image,
		.voting_offset = VOTING_OFFSET,
		.lock_path = node->lock_path ? node->lock_path : node->rig->image_path,
		.client_host = "127.0.0.1",
		.client_port = (uint16_t)(5500 + node->id),
		.on_fatal = on_fatal,
		.context = node,
	};

	node->cgs = cgs_create(node->runtime, &options);
	cgs_on_step(node->cgs, CGS_STEP_FREEZE, on_freeze, node);
	cgs_on_step(node->cgs, CGS_STEP_PREPARE, on_prepare, node);
	cgs_on_step(node->cgs, CGS_STEP_APPLY_REDO, on_apply_redo, node);
	cgs_on_step(node->cgs, CGS_STEP_DONE, on_done, node);
	if (node->prepare)
		node->prepare(node);
	node->starter = task_spawn(&(struct task_options){.name = "starter"}, run_start, node);
}

void node_launch(struct node *node)
{
	assert_null(node->runtime);
	node->failed = false;
	node->stalled = false;
	node->completed = 0;
	node->runtime = test_runtime_create(node->id, &node->parameters);
	test_run(node->runtime, launch, node);
}

static void join_starter(void *argument)
{
	struct node *node = argument;

	task_join(node->starter);
	node->starter = NULL;
}

struct error *node_started(struct node *node)
{
	test_run(node->runtime, join_starter, node);
	struct error *error = node->start_error;

	node->start_error = NULL;
	if (error)
		node_crash(node);
	return error;
}

void rig_start(struct rig *rig, instance_set nodes)
{
	FOR_EACH_INSTANCE(id, nodes)
		node_launch(&rig->nodes[id]);
	FOR_EACH_INSTANCE(id, nodes)
		assert_ok(node_started(&rig->nodes[id]));
}

static void halt(void *argument)
{
	struct node *node = argument;

	cgs_stop(node->cgs);
	join_starter(node);
	error_free(node->start_error);
	node->start_error = NULL;
}

static void destroy(void *argument)
{
	struct node *node = argument;

	halt(node);
	cgs_destroy(node->cgs);
	file_close(node->image);
}

void node_halt(struct node *node)
{
	test_run(node->runtime, halt, node);
}

void node_crash(struct node *node)
{
	test_run(node->runtime, destroy, node);
	test_runtime_destroy(node->runtime);
	node->runtime = NULL;
}

static void leave(void *argument)
{
	assert_ok(cgs_leave(((struct node *)argument)->cgs));
}

void node_leave(struct node *node)
{
	test_run(node->runtime, leave, node);
	node_crash(node);
}

static bool has_settled(struct rig *rig, instance_set members)
{
	incarnation_t incarnation = rig->nodes[instance_set_first(members)].completed;

	FOR_EACH_INSTANCE(id, members) {
		struct cgs_membership membership = cgs_membership(rig->nodes[id].cgs);

		assert_false(rig->nodes[id].failed);
		if (!membership.stable || membership.members != members ||
		    membership.incarnation != incarnation)
			return false;
	}
	return true;
}

struct cgs_reconfiguration rig_settle(struct rig *rig, instance_set members)
{
	struct node *first = &rig->nodes[instance_set_first(members)];

	WAIT_UNTIL(has_settled(rig, members));
	latch_acquire(&first->latch);
	struct cgs_reconfiguration outcome = first->last;
	latch_release(&first->latch);
	return outcome;
}

struct errand {
	struct rig *rig;
	const char *lock_path;
	instance_id instance;
	struct error *(*action)(struct errand *errand, struct file *image);
};

static struct error *run_errand(void *argument)
{
	struct errand *errand = argument;
	struct file *image;

	if (!errand->lock_path)
		errand->lock_path = errand->rig->image_path;
	TRY(file_open(errand->rig->image_path, FILE_DIRECT, &image));
	struct error *error = errand->action(errand, image);

	file_close(image);
	return error;
}

static struct error *read_status(struct errand *errand, struct file *image)
{
	return cgs_read_status(image, VOTING_OFFSET, errand->lock_path, &errand->rig->status);
}

static struct error *confirm(struct errand *errand, struct file *image)
{
	return cgs_confirm_fenced(image, VOTING_OFFSET, errand->lock_path, errand->instance);
}

static struct error *partition(struct errand *errand, struct file *image)
{
	return cgs_order_partition(image, VOTING_OFFSET, errand->instance);
}

const struct cgs_status *rig_status(struct rig *rig, const char *lock_path)
{
	assert_ok(runtime_call(rig->observer, run_errand,
			       &(struct errand){rig, lock_path, NO_INSTANCE, read_status}));
	return &rig->status;
}

struct error *rig_confirm(struct rig *rig, const char *lock_path, instance_id instance)
{
	return runtime_call(rig->observer, run_errand,
			    &(struct errand){rig, lock_path, instance, confirm});
}

void rig_partition(struct rig *rig, instance_id instance)
{
	assert_ok(runtime_call(rig->observer, run_errand,
			       &(struct errand){rig, NULL, instance, partition}));
}

static bool is_waiting_for(struct node *node, const char *text)
{
	char waiting_for[CGS_TEXT_SIZE];

	cgs_waiting_for(node->cgs, waiting_for, sizeof(waiting_for));
	return strstr(waiting_for, text) != NULL;
}

void node_await_waiting(struct node *node, const char *text)
{
	WAIT_UNTIL(is_waiting_for(node, text));
}

struct cell_sink {
	struct view_sink sink;
	struct node *node;
	const char *view;
	const char *column;
};

static void keep_cell(struct view_sink *sink, const struct view_value *values, size_t count)
{
	struct cell_sink *cell = CONTAINER_OF(sink, struct cell_sink, sink);
	const struct view *view = view_find(cell->view);
	char *text = cell->node->cell;

	assert_int_equal(count, view->column_count);
	for (size_t index = 0; index < count; index++) {
		if (strcmp(view->columns[index].name, cell->column) != 0)
			continue;
		if (values[index].is_null)
			text_copy(text, CGS_TEXT_SIZE, "null");
		else if (view->columns[index].type == VIEW_TEXT)
			text_copy(text, CGS_TEXT_SIZE, values[index].text);
		else
			snprintf(text, CGS_TEXT_SIZE, "%lld", (long long)values[index].integer);
	}
}

static void scan_view(void *argument)
{
	struct cell_sink *cell = argument;
	const struct view *view = view_find(cell->view);

	view->scan(view->context, &cell->sink);
}

const char *node_view(struct node *node, const char *view, const char *column)
{
	node->cell[0] = '\0';
	test_run(node->runtime, scan_view, &(struct cell_sink){{keep_cell}, node, view, column});
	return node->cell;
}
