/* `paraserv ipc`: an SGA as the kernel sees it, and as its instance does. */
#include <inttypes.h>
#include <stdio.h>

#include "common/bytes.h"
#include "node/cli/client.h"
#include "node/cli/command.h"
#include "node/cli/process.h"

#define FIELDS_BEFORE_INODE 4

struct layout {
	struct bytes lines;
	size_t segments, gaps;
	uint64_t end;
};

/* In a process's map, the inode of a System V segment is its id. */
static void add_segment(struct layout *layout, char *line)
{
	char *rest;
	uint64_t start = strtoull(line, &rest, 16);
	uint64_t end = strtoull(rest + 1, NULL, 16);

	for (int field = 0; field < FIELDS_BEFORE_INODE; field++)
		strsep(&line, " ");
	bytes_printf(&layout->lines, "%10llu  %#16" PRIx64 "  %14" PRIu64 "\n",
		     strtoull(line, NULL, 10), start, end - start);
	layout->gaps += layout->segments++ > 0 && start != layout->end;
	layout->end = end;
}

static struct error *print_segments(instance_id instance, pid_t pid)
{
	char *path = xasprintf("/proc/%d/maps", pid), *line = NULL;
	FILE *map = fopen(path, "re");
	struct layout layout = {0};
	size_t capacity = 0;

	free(path);
	if (!map)
		return error_new("58030", "cannot read the memory map of process %d", pid);
	while (getline(&line, &capacity, map) > 0)
		if (strstr(line, " /SYSV"))
			add_segment(&layout, line);
	free(line);
	fclose(map);

	printf("The SGA of instance %u, process %d: ", instance, pid);
	if (layout.segments == 1)
		printf("one segment\n");
	else
		printf("%zu segments, %s\n", layout.segments, layout.gaps ? "apart" : "contiguous");
	printf("\n%10s  %16s  %14s\n%s", "shmid", "address", "bytes", bytes_text(&layout.lines));
	bytes_destroy(&layout.lines);
	return NULL;
}

static struct error *print_contents(const struct cluster *cluster, instance_id instance)
{
	PGconn *connection;
	PGresult *rows;

	TRY(client_connect(cluster, instance, &connection));
	struct error *error = client_query(
		connection, "select pool, name, bytes from v$sgastat order by pool, bytes desc",
		&rows);

	if (!error) {
		printf("\n%-14s  %-28s  %14s\n", "pool", "name", "bytes");
		for (int row = 0; row < PQntuples(rows); row++)
			printf("%-14s  %-28s  %14s\n", PQgetvalue(rows, row, 0),
			       PQgetvalue(rows, row, 1), PQgetvalue(rows, row, 2));
	}
	PQclear(rows);
	PQfinish(connection);
	return error;
}

struct error *command_ipc(struct cluster *cluster, const struct invocation *invocation)
{
	struct cgs_status status;
	struct process process;
	instance_set chosen;

	TRY(client_choose(cluster, invocation->instance, &status, &chosen));
	instance_id instance = instance_set_first(chosen);

	TRY(process_find(cluster, instance, &process));
	pid_t pid = process.pid;

	process_forget(&process);
	if (pid == 0)
		return error_new("55000", "instance %u is not running on this host", instance);
	TRY(print_segments(instance, pid));
	return print_contents(cluster, instance);
}
