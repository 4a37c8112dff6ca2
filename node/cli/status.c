/* `paraserv status` and `paraserv fence`: the voting slots, read and written from outside. */
#include <inttypes.h>
#include <jansson.h>
#include <stdio.h>

#include "node/cli/command.h"
#include "node/cli/process.h"
#include "node/cli/tool.h"

/* The slot of an instance that is down, or has only just started, speaks of the past. */
static struct error *bring_up_to_date(const struct cluster *cluster, instance_id instance,
				      struct cgs_slot_status *slot)
{
	struct parameters parameters;
	struct process process;

	if (slot->state != CGS_STATE_DOWN)
		return NULL;
	TRY(cluster_parameters(cluster, instance, &parameters));
	TRY(process_find(cluster, instance, &process));
	if (process.running && (!slot->used || process.pid != slot->pid) && process.pid != 0)
		slot->state = CGS_STATE_JOINING;
	slot->pid = slot->state == CGS_STATE_DOWN ? 0 : process.pid;
	slot->waiting_for[0] = '\0';
	if (!slot->used)
		text_copy(slot->host, sizeof(slot->host), parameters.listen_address);
	slot->port = (uint16_t)parameters.port;
	process_forget(&process);
	return NULL;
}

static void print_table(const struct cgs_status *status, instance_set known)
{
	printf("incarnation %" PRIu64 "\n%8s  %-13s  %7s  %s\n", status->incarnation, "instance",
	       "state", "pid", "address");
	FOR_EACH_INSTANCE(instance, known) {
		const struct cgs_slot_status *slot = &status->slots[instance];
		char pid[16] = "-";

		if (slot->pid != 0)
			snprintf(pid, sizeof(pid), "%d", slot->pid);
		printf("%8u  %-13s  %7s  %s:%u\n", instance, cgs_state_name(slot->state), pid,
		       slot->host, slot->port);
	}
	FOR_EACH_INSTANCE(instance, known)
		if (*status->slots[instance].waiting_for)
			printf("Instance %u is waiting for: %s\n", instance,
			       status->slots[instance].waiting_for);
}

static void print_json(const struct cgs_status *status, instance_set known)
{
	json_t *instances = json_array();

	FOR_EACH_INSTANCE(instance, known) {
		const struct cgs_slot_status *slot = &status->slots[instance];
		json_t *object = json_pack("{si ss so}", "id", (int)instance, "state",
					   cgs_state_name(slot->state), "pid",
					   slot->pid ? json_integer(slot->pid) : json_null());

		json_object_set_new(object, "host", json_string(slot->host));
		json_object_set_new(object, "port", json_integer(slot->port));
		if (*slot->waiting_for)
			json_object_set_new(object, "waiting_for", json_string(slot->waiting_for));
		json_array_append_new(instances, object);
	}
	json_t *all = json_pack("{sI so}", "incarnation", (json_int_t)status->incarnation,
				"instances", instances);

	json_dumpf(all, stdout, 0);
	putchar('\n');
	json_decref(all);
}

struct error *command_status(struct cluster *cluster, const struct invocation *invocation)
{
	instance_set known = cluster->configuration.instances;
	struct cgs_status status;

	TRY(tool_read_status(cluster, &status));
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++)
		if (status.slots[instance].used)
			known |= instance_bit(instance);
	FOR_EACH_INSTANCE(instance, known)
		TRY(bring_up_to_date(cluster, instance, &status.slots[instance]));
	if (invocation->json)
		print_json(&status, known);
	else
		print_table(&status, known);
	return NULL;
}

struct error *command_fence(struct cluster *cluster, const struct invocation *invocation)
{
	TRY(tool_confirm_fenced(cluster, invocation->instance));
	printf("Instance %u counts as fenced, and the others may recover it.\n",
	       invocation->instance);
	return NULL;
}
