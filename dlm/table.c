/* The resources of a table: finding them, choosing their masters, and routing their messages. */
#include "dlm/table.h"

#include "common/memory.h"

void table_init(struct lock_table *table, instance_id self, const struct table_ports *ports)
{
	*table = (struct lock_table){
		.self = self, .ports = *ports, .blocks_frozen = true, .enqueues_frozen = true};
	table->resources.use = MEMORY_LOCK_RESOURCES;
	list_init(&table->contended);
}

void table_destroy(struct lock_table *table)
{
	HASH_FOR_EACH(resource, &table->resources, struct resource, link) {
		master_forget(resource);
		if (resource->cached)
			cached_free(resource->cached);
		memory_free(resource->value);
		memory_free(resource);
	}
	hash_table_destroy(&table->resources);
	free(table->loopback);
}

uint64_t resource_hash(struct resource_name name)
{
	uint64_t ids = (uint64_t)name.id1 << 32 | name.id2;
	uint64_t letters = (uint8_t)name.type[0] << 8 | (uint8_t)name.type[1];

	/* One word hashes much faster than ten bytes, and a rare collision does no harm. */
	return hash_integer(ids ^ letters << 48);
}

/* Rendezvous hashing: a member that comes or goes moves only the resources that it wins. */
static instance_id choose_master(const struct lock_table *table, struct resource_name name,
				 uint64_t hash)
{
	instance_id master = table->ports.home(table->ports.context, name);
	uint64_t best = 0;

	if (instance_set_has(table->members, master))
		return master;
	master = NO_INSTANCE;
	FOR_EACH_INSTANCE(member, table->members) {
		uint64_t score = hash_integer(hash + member);

		if (score >= best) {
			best = score;
			master = member;
		}
	}
	return master;
}

instance_id table_master_of(const struct lock_table *table, struct resource_name name)
{
	return choose_master(table, name, resource_hash(name));
}

static struct resource *find(const struct lock_table *table, struct resource_name name,
			     uint64_t hash)
{
	HASH_FOR_EACH_MATCH(resource, &table->resources, hash, struct resource, link) {
		if (resource_name_equal(resource->name, name))
			return resource;
	}
	return NULL;
}

struct resource *table_find(const struct lock_table *table, struct resource_name name)
{
	return find(table, name, resource_hash(name));
}

struct resource *table_open(struct lock_table *table, struct resource_name name)
{
	uint64_t hash = resource_hash(name);
	struct resource *resource = find(table, name, hash);

	if (resource)
		return resource;
	resource = memory_allocate(MEMORY_LOCK_RESOURCES, sizeof(*resource));
	*resource = (struct resource){.name = name, .master = choose_master(table, name, hash)};
	list_init(&resource->locks);
	list_init(&resource->granted);
	list_init(&resource->converting);
	list_init(&resource->contended);
	hash_table_insert(&table->resources, &resource->link, hash);
	return resource;
}

void table_post(struct lock_table *table, instance_id to, const struct lock_message *message)
{
	if (to != table->self) {
		table->ports.send(table->ports.context, to, message);
		return;
	}
	if (table->loopback_count == table->loopback_capacity) {
		table->loopback_capacity = MAX(4, 2 * table->loopback_capacity);
		table->loopback =
			xrealloc(table->loopback, table->loopback_capacity * sizeof(*message));
	}
	table->loopback[table->loopback_count++] = *message;
}

static bool deliver(struct lock_table *table, struct resource *resource, instance_id from,
		    const struct lock_message *message)
{
	if (message->kind < MESSAGE_AAST)
		return master_receive(table, resource, from, message);
	owner_receive(table, resource, from, message);
	return true;
}

void table_finish(struct lock_table *table, struct resource *resource)
{
	for (size_t i = 0; i < table->loopback_count; i++) {
		/* A copy, since its handler may post more and so move the array. */
		struct lock_message message = table->loopback[i];
		bool accepted = deliver(table, resource, table->self, &message);

		ASSERT(accepted);
	}
	table->loopback_count = 0;

	if (!list_is_empty(&resource->granted) || !list_is_empty(&resource->converting))
		return;
	if (resource->value) {
		/* During a rebuild a value block may arrive before the locks that keep it. */
		if (table->enqueues_frozen)
			return;
		memory_free(resource->value);
		resource->value = NULL;
	}
	if (list_is_empty(&resource->locks)) {
		hash_table_remove(&table->resources, &resource->link);
		memory_free(resource);
	}
}

bool table_receive(struct lock_table *table, instance_id from, const struct lock_message *message)
{
	struct resource *resource = table_open(table, message->lock.name);
	bool accepted = deliver(table, resource, from, message);

	table_finish(table, resource);
	return accepted;
}
