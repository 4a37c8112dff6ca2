/*
 * What the machine alone takes for the parts of a block's transfer. Prints a name and a median in
 * microseconds on each line. Its argument names a new file on the disk to measure.
 */
#define _GNU_SOURCE
#include <err.h>
#include <fcntl.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SAMPLES 500
#define MESSAGE_SIZE 64
#define REDO_BLOCK_SIZE 4096
#define BLOCK_SIZE 8192
#define FILE_SIZE (SAMPLES * BLOCK_SIZE)

struct trial {
	int descriptor;
	char *buffer;
	size_t size;
	off_t offset;
};

static void check(bool succeeded, const char *what)
{
	if (!succeeded)
		err(EXIT_FAILURE, "%s", what);
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec * 1e6 + (double)time.tv_nsec / 1e3;
}

static int compare(const void *left, const void *right)
{
	double a = *(const double *)left, b = *(const double *)right;

	return (a > b) - (a < b);
}

static void measure(const char *name, ssize_t (*operation)(struct trial *), struct trial trial)
{
	double samples[SAMPLES];

	for (int i = 0; i < SAMPLES; i++, trial.offset += (off_t)trial.size) {
		double started = now();

		check(operation(&trial) == (ssize_t)trial.size, name);
		samples[i] = now() - started;
	}
	qsort(samples, SAMPLES, sizeof(*samples), compare);
	printf("%s %.2f\n", name, samples[SAMPLES / 2]);
}

static ssize_t write_durably(struct trial *trial)
{
	struct iovec vector = {trial->buffer, trial->size};

	return pwritev2(trial->descriptor, &vector, 1, trial->offset, RWF_DSYNC);
}

static ssize_t write_block(struct trial *trial)
{
	return pwrite(trial->descriptor, trial->buffer, trial->size, trial->offset);
}

static ssize_t read_block(struct trial *trial)
{
	return pread(trial->descriptor, trial->buffer, trial->size, trial->offset);
}

static void measure_disk(const char *path, char *buffer)
{
	int file = open(path, O_RDWR | O_CREAT | O_EXCL | O_DIRECT, 0600);

	check(file >= 0 && unlink(path) == 0, path);
	check(write(file, buffer, FILE_SIZE) == FILE_SIZE && fsync(file) == 0, path);
	measure("sync", write_durably, (struct trial){file, buffer, REDO_BLOCK_SIZE, 0});
	measure("write", write_block, (struct trial){file, buffer, BLOCK_SIZE, 0});
	measure("read", read_block, (struct trial){file, buffer, BLOCK_SIZE, 0});
	close(file);
}

/* A request begins with the size of the reply that it wants. */
static ssize_t round_trip(struct trial *trial)
{
	memcpy(trial->buffer, &trial->size, sizeof(trial->size));
	check(send(trial->descriptor, trial->buffer, MESSAGE_SIZE, 0) == MESSAGE_SIZE, "send");
	return recv(trial->descriptor, trial->buffer, trial->size, MSG_WAITALL);
}

static void answer(int connection, char *buffer)
{
	size_t size;

	while (recv(connection, buffer, MESSAGE_SIZE, MSG_WAITALL) == MESSAGE_SIZE) {
		memcpy(&size, buffer, sizeof(size));
		check(size <= BLOCK_SIZE && send(connection, buffer, size, 0) > 0, "answer");
	}
}

static int without_delay(int descriptor)
{
	int on = 1;

	check(setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &on, sizeof(on)) == 0, "socket");
	return descriptor;
}

static void measure_network(char *buffer)
{
	struct sockaddr_in loopback = {.sin_family = AF_INET,
				       .sin_addr.s_addr = htonl(INADDR_LOOPBACK)};
	struct sockaddr *address = (struct sockaddr *)&loopback;
	socklen_t size = sizeof(loopback);
	int listener = socket(AF_INET, SOCK_STREAM, 0);
	int client = without_delay(socket(AF_INET, SOCK_STREAM, 0));

	check(bind(listener, address, size) == 0 && listen(listener, 1) == 0 &&
		      getsockname(listener, address, &size) == 0 &&
		      connect(client, address, size) == 0,
	      "connect");
	pid_t server = fork();

	check(server >= 0, "fork");
	if (server == 0) {
		close(client);
		answer(without_delay(accept(listener, NULL, NULL)), buffer);
		_exit(EXIT_SUCCESS);
	}
	measure("message_round_trip", round_trip, (struct trial){client, buffer, MESSAGE_SIZE, 0});
	measure("block_round_trip", round_trip, (struct trial){client, buffer, BLOCK_SIZE, 0});
	close(client);
	waitpid(server, NULL, 0);
}

int main(int count, char **arguments)
{
	if (count != 2)
		errx(2, "usage: probe NEW_FILE");
	char *buffer = aligned_alloc(BLOCK_SIZE, FILE_SIZE);

	check(buffer, "memory");
	memset(buffer, 1, FILE_SIZE);
	measure_network(buffer);
	measure_disk(arguments[1], buffer);
	free(buffer);
	return EXIT_SUCCESS;
}
