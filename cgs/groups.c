/* Each instance sends its whole list on every change, and again in every incarnation. */
#include "cgs/groups.h"

#include "cgs/state.h"
#include "common/protobuf.h"
#include "common/view.h"
#include "interconnect.pb-c.h"

struct registration {
	char group[CGS_GROUP_NAME_SIZE];
	char data[CGS_GROUP_DATA_SIZE];
};

struct roster {
	struct registration *entries;
	size_t count;
};

struct groups {
	struct latch latch;
	struct roster rosters[MAX_INSTANCES + 1];
};

static struct registration *find(const struct roster *roster, const char *group)
{
	for (size_t index = 0; index < roster->count; index++) {
		if (strcmp(roster->entries[index].group, group) == 0)
			return &roster->entries[index];
	}
	return NULL;
}

static struct error *put(struct roster *roster, const char *group, const char *data)
{
	struct registration *entry = find(roster, group);

	if (strlen(group) >= CGS_GROUP_NAME_SIZE || strlen(data) >= CGS_GROUP_DATA_SIZE)
		return error_new("54000", "the name or data of a process group is too long");
	if (!entry && roster->count == CGS_MOST_GROUPS)
		return error_new("54000", "an instance can be in at most %d process groups",
				 CGS_MOST_GROUPS);
	if (!entry) {
		roster->entries = xrealloc(roster->entries, (roster->count + 1) * sizeof(*entry));
		entry = &roster->entries[roster->count++];
	}
	text_copy(entry->group, sizeof(entry->group), group);
	text_copy(entry->data, sizeof(entry->data), data);
	return NULL;
}

/* With the latch held, so that the lists go out in the order of their changes. */
static void announce(struct cgs *cgs)
{
	struct roster *roster = &cgs->groups->rosters[cgs->self];
	Interconnect__Registrations list = INTERCONNECT__REGISTRATIONS__INIT;
	Interconnect__Registration entries[CGS_MOST_GROUPS];
	Interconnect__Registration *pointers[CGS_MOST_GROUPS];
	struct bytes packed = {0};

	for (size_t index = 0; index < roster->count; index++) {
		interconnect__registration__init(&entries[index]);
		entries[index].group = roster->entries[index].group;
		entries[index].data = roster->entries[index].data;
		pointers[index] = &entries[index];
	}
	list.n_registrations = roster->count;
	list.registrations = pointers;
	message_pack(&list.base, &packed);
	cgs_multicast(cgs, ~instance_bit(cgs->self), cgs_incarnation(cgs), CGS_CHANNEL_GROUPS,
		      bytes_slice(&packed));
	bytes_destroy(&packed);
}

struct error *cgs_group_register(struct cgs *cgs, const char *group, const char *data)
{
	latch_acquire(&cgs->groups->latch);
	struct error *error = put(&cgs->groups->rosters[cgs->self], group, data);

	if (!error)
		announce(cgs);
	latch_release(&cgs->groups->latch);
	return error;
}

void cgs_group_deregister(struct cgs *cgs, const char *group)
{
	struct roster *roster = &cgs->groups->rosters[cgs->self];

	latch_acquire(&cgs->groups->latch);
	struct registration *entry = find(roster, group);

	if (entry) {
		*entry = roster->entries[--roster->count];
		announce(cgs);
	}
	latch_release(&cgs->groups->latch);
}

instance_set cgs_group_members(struct cgs *cgs, const char *group)
{
	instance_set members = 0;

	latch_acquire(&cgs->groups->latch);
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		if (find(&cgs->groups->rosters[instance], group))
			members |= instance_bit(instance);
	}
	latch_release(&cgs->groups->latch);
	return members;
}

bool cgs_group_data(struct cgs *cgs, const char *group, instance_id member,
		    char data[CGS_GROUP_DATA_SIZE])
{
	ASSERT(instance_is_valid(member));
	latch_acquire(&cgs->groups->latch);
	const struct registration *entry = find(&cgs->groups->rosters[member], group);

	if (entry)
		text_copy(data, CGS_GROUP_DATA_SIZE, entry->data);
	latch_release(&cgs->groups->latch);
	return entry != NULL;
}

static void on_list(void *context, const struct cgs_message *message)
{
	struct cgs *cgs = context;
	struct roster *roster = &cgs->groups->rosters[message->from];
	Interconnect__Registrations *list = interconnect__registrations__unpack(
		NULL, message->payload.size, message->payload.data);
	struct error *error = list ? NULL : error_new("08P01", "a list of groups is malformed");

	latch_acquire(&cgs->groups->latch);
	roster->count = 0;
	for (size_t index = 0; list && !error && index < list->n_registrations; index++)
		error = put(roster, list->registrations[index]->group,
			    list->registrations[index]->data);
	latch_release(&cgs->groups->latch);
	if (error)
		cgs_request_reconfiguration(cgs, message->incarnation, error->message);
	error_free(error);
	interconnect__registrations__free_unpacked(list, NULL);
}

static struct error *on_prepare(void *context, const struct cgs_reconfiguration *reconfiguration)
{
	struct cgs *cgs = context;

	latch_acquire(&cgs->groups->latch);
	FOR_EACH_INSTANCE(departed, ~reconfiguration->members)
		cgs->groups->rosters[departed].count = 0;
	announce(cgs);
	latch_release(&cgs->groups->latch);
	return NULL;
}

static void scan_groups(void *context, struct view_sink *sink)
{
	struct groups *groups = context;

	latch_acquire(&groups->latch);
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++) {
		const struct roster *roster = &groups->rosters[instance];

		for (size_t index = 0; index < roster->count; index++)
			VIEW_EMIT(sink, view_text(roster->entries[index].group),
				  view_integer(instance), view_text(roster->entries[index].data));
	}
	latch_release(&groups->latch);
}

void groups_create(struct cgs *cgs)
{
	static const struct view_column columns[] = {
		{"group_name", VIEW_TEXT},
		{"member", VIEW_INTEGER},
		{"data", VIEW_TEXT},
	};

	cgs->groups = NEW(struct groups);
	latch_init(&cgs->groups->latch, LATCH_CGS_GROUPS);
	cgs_on_message(cgs, CGS_CHANNEL_GROUPS, on_list, cgs);
	cgs_on_step(cgs, CGS_STEP_PREPARE, on_prepare, cgs);
	view_register(&(struct view){.name = "v$process_groups",
				     VIEW_COLUMNS(columns),
				     .scan = scan_groups,
				     .context = cgs->groups});
}

void groups_destroy(struct cgs *cgs)
{
	for (instance_id instance = 1; instance <= MAX_INSTANCES; instance++)
		free(cgs->groups->rosters[instance].entries);
	free(cgs->groups);
}
