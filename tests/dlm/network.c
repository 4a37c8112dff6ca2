#include "tests/dlm/network.h"

#include "dlm/wire.h"

static void send_message(void *context, instance_id to, const struct lock_message *message)
{
	struct node *node = context;
	struct bytes payload = {0};

	assert_true(instance_set_has(node->network->members, to));
	wire_encode_message(message, &payload);
	bytes_append_byte(&node->links[to], payload.size);
	bytes_append(&node->links[to], payload.data, payload.size);
	bytes_destroy(&payload);
}

static instance_id home_of(void *context, struct resource_name name)
{
	return ((struct node *)context)->network->home;
}

static void start_node(struct network *network, instance_id id)
{
	struct node *node = &network->nodes[id];

	node->network = network;
	table_init(&node->table, id, &(struct table_ports){send_message, home_of, node});
}

void network_init(struct network *network, instance_id home)
{
	*network = (struct network){.members = 7, .home = home};
	for (instance_id id = 1; id <= NODES; id++)
		start_node(network, id);
	network_rebuild(network);
	network_thaw(network);
}

void network_destroy(struct network *network)
{
	network_fail(network, 0);
	bytes_destroy(&network->trace);
}

static void trace(struct network *network, instance_id from, instance_id to,
		  const struct lock_message *message)
{
	static const char *const kinds[] = {"",	    "request", "convert", "hold", "value",
					    "echo", "aast",    "bast",	  "probe"};
	static const char *const outcomes[] = {"", " busy", " held exclusively"};
	bool tells_held = message->kind == MESSAGE_CONVERT || message->kind == MESSAGE_HOLD;

	bytes_printf(&network->trace, "%u>%u %-7s %s %s%s\n", from, to, kinds[message->kind],
		     resource_name_text(message->lock.name).text,
		     lock_mode_name(tells_held ? message->lock.held : message->lock.wanted),
		     outcomes[message->outcome]);
}

bool network_deliver(struct network *network, instance_id from, instance_id to)
{
	struct bytes *link = &network->nodes[from].links[to];
	struct lock_message message;

	if (link->size == 0)
		return false;
	assert_true(wire_decode_message(slice_of(link->data + 1, link->data[0]), &message));
	bytes_consume(link, 1 + link->data[0]);
	if (network->tracing)
		trace(network, from, to, &message);
	assert_true(table_receive(table_of(network, to), from, &message));
	return true;
}

static bool deliver_one_of_each_link(struct network *network)
{
	bool any = false;

	FOR_EACH_INSTANCE(from, network->members) {
		FOR_EACH_INSTANCE(to, network->members)
			any |= network_deliver(network, from, to);
	}
	return any;
}

bool network_settle(struct network *network)
{
	bool any = false;

	while (deliver_one_of_each_link(network))
		any = true;
	return any;
}

void network_fail(struct network *network, instance_set members)
{
	for (instance_id id = 1; id <= NODES; id++) {
		if (instance_set_has(members, id)) {
			table_freeze(table_of(network, id));
		} else {
			table_destroy(table_of(network, id));
			start_node(network, id);
		}
		for (instance_id to = 1; to <= NODES; to++)
			bytes_destroy(&network->nodes[id].links[to]);
	}
	network->members = members;
}

void network_rebuild(struct network *network)
{
	FOR_EACH_INSTANCE(id, network->members)
		table_forget_claims(table_of(network, id), network->members);
	FOR_EACH_INSTANCE(id, network->members)
		table_rebuild(table_of(network, id));
	network_settle(network);
}

void network_thaw(struct network *network)
{
	FOR_EACH_INSTANCE(id, network->members) {
		table_thaw_blocks(table_of(network, id));
		table_thaw_enqueues(table_of(network, id));
	}
}

struct survey network_survey(struct network *network)
{
	struct survey survey = {0};

	FOR_EACH_INSTANCE(id, network->members)
		survey_add_table(&survey, table_of(network, id), false);
	return survey;
}
