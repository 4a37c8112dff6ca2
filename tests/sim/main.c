/* The simulator's command line. Each seed runs in a child process. */
#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <malloc.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include "tests/sim/measure.h"
#include "tests/sim/rare.h"
#include "tests/sim/stacks.h"
#include "tests/sim/story.h"

#define EXIT_USAGE 2
#define PROCESSOR_SECONDS 60
#define MOST_JOBS 256
#define HEAP_STEP (256 * MIB)

struct request {
	uint64_t first_seed, last_seed;
	bool has_seeds, keeps_going, shows_counters, requires_rare;
	unsigned jobs;
	int shared_percent; /* -1 unless it is to measure */
	struct story_options story;
	struct bytes replay; /* the options that a replay must repeat */
};

/* Shared with the children. */
struct counters {
	_Atomic int64_t statistics[STATISTIC_COUNT];
	_Atomic uint64_t faults[FAULT_KIND_COUNT];
	_Atomic uint64_t rare[RARE_EVENT_COUNT];
};

static const char *fault_name_at(unsigned index)
{
	return index < FAULT_KIND_COUNT ? fault_name(index) : NULL;
}

static void print_help(void)
{
	puts("usage: scripts/simulate (--seed S | --seeds A..B) [OPTION]...\n"
	     "Runs a whole cluster in virtual time. A seed and these options fix the run.\n\n"
	     "  --nodes N            instances, from 1 to 64 (default: 2 to 5, by the seed)\n"
	     "  --rounds N           faults, each in a rush of work (default: mostly 1 to 3)\n"
	     "  --faults LIST        let the seed choose among these only; or none\n"
	     "  --workloads LIST     likewise\n"
	     "  --trace              tell the story; after a failure, show where each task waits\n"
	     "  --block N            trace, with the locks and writes of this block\n"
	     "  --resource NAME      trace, with the messages about it: TX:65537:9, or TX: for "
	     "all\n"
	     "  --jobs N             seeds at once (default: one for each processor)\n"
	     "  --keep-going         do not stop at the first seed that fails\n"
	     "  --counters           add up the faults, rare events and instances' statistics\n"
	     "  --require-rare       fail unless each fault and rare event has happened\n"
	     "  --measure P          in place of a test, count messages with P% of the work "
	     "shared");
	printf("\nWorkloads:");
	for (unsigned i = 0; workload_name(i); i++)
		printf(" %s", workload_name(i));
	printf("\nFaults:");
	for (unsigned i = 0; fault_name_at(i); i++)
		printf("%s%s", i % 9 == 8 ? "\n  " : " ", fault_name_at(i));
	putchar('\n');
}

static _Noreturn void refuse(const char *what, const char *text)
{
	fprintf(stderr, "simulate: %s \"%s\"; see --help\n", what, text);
	exit(EXIT_USAGE);
}

static uint64_t parse_number(const char *text, uint64_t least, uint64_t most)
{
	char *end;

	errno = 0;
	uint64_t number = strtoull(text, &end, 10);
	if (*text < '0' || *text > '9' || *end || errno || number < least || number > most)
		refuse("bad number", text);
	return number;
}

static void parse_seeds(struct request *request, char *text)
{
	char *dots = strstr(text, "..");

	if (dots)
		*dots = '\0';
	request->first_seed = parse_number(text, 0, INT64_MAX);
	request->last_seed = parse_number(dots ? dots + 2 : text, request->first_seed, INT64_MAX);
	request->has_seeds = true;
}

static uint32_t parse_names(char *list, const char *(*name_at)(unsigned))
{
	uint32_t bits = 0;

	for (char *name; (name = strsep(&list, ","));) {
		unsigned index = 0;

		while (name_at(index) && strcmp(name_at(index), name) != 0)
			index++;
		if (!name_at(index))
			refuse("unknown name", name);
		bits |= 1U << index;
	}
	return bits;
}

static void apply_option(struct request *request, int letter, char *value)
{
	struct story_options *story = &request->story;

	switch (letter) {
	case 's':
		parse_seeds(request, value);
		break;
	case 'n':
		story->nodes = parse_number(value, 1, MAX_INSTANCES);
		break;
	case 'l':
		story->rounds = parse_number(value, 1, 1000);
		break;
	case 'f':
		story->faults = strcmp(value, "none") == 0 ? 0 : parse_names(value, fault_name_at);
		break;
	case 'w':
		story->workloads = parse_names(value, workload_name);
		break;
	case 'b':
		story->following.block = parse_number(value, 1, UINT32_MAX);
		break;
	case 'r':
		story->following.resource = value;
		break;
	case 'j':
		request->jobs = parse_number(value, 1, MOST_JOBS);
		break;
	case 'm':
		request->shared_percent = (int)parse_number(value, 0, 100);
		break;
	case 'h':
		print_help();
		exit(EXIT_SUCCESS);
	case '?':
		exit(EXIT_USAGE);
	}
	story->trace |= strchr("tbr", letter) != NULL;
	request->keeps_going |= letter == 'k';
	request->shows_counters |= letter == 'c';
	request->requires_rare |= letter == 'e';
}

static void parse_arguments(struct request *request, int count, char **arguments)
{
	static const struct option options[] = {
		{"seed", required_argument, NULL, 's'},
		{"seeds", required_argument, NULL, 's'},
		{"nodes", required_argument, NULL, 'n'},
		{"rounds", required_argument, NULL, 'l'},
		{"faults", required_argument, NULL, 'f'},
		{"workloads", required_argument, NULL, 'w'},
		{"trace", no_argument, NULL, 't'},
		{"block", required_argument, NULL, 'b'},
		{"resource", required_argument, NULL, 'r'},
		{"jobs", required_argument, NULL, 'j'},
		{"keep-going", no_argument, NULL, 'k'},
		{"counters", no_argument, NULL, 'c'},
		{"require-rare", no_argument, NULL, 'e'},
		{"measure", required_argument, NULL, 'm'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};
	int letter, index;

	while ((letter = getopt_long(count, arguments, "", options, &index)) != -1) {
		if (strchr("nlfwm", letter))
			bytes_printf(&request->replay, " --%s %s", options[index].name, optarg);
		apply_option(request, letter, optarg);
	}
	if (optind < count)
		refuse("unexpected argument", arguments[optind]);
	if (!request->has_seeds)
		refuse("missing option", "--seed");
	if (request->shared_percent >= 0 && request->story.nodes == 1)
		refuse("too few instances for", "--measure");
	if (request->story.trace)
		request->jobs = 1;
}

/* Page faults would take a quarter of a run's time, so the heap keeps its memory, in huge pages. */
static void prepare_heap(void)
{
	mallopt(M_MMAP_THRESHOLD, 32 * MIB);
	mallopt(M_TRIM_THRESHOLD, GIB);
	mallopt(M_TOP_PAD, HEAP_STEP);
	uint8_t *start = xmalloc(MIB);

	madvise(start + -(uintptr_t)start % (64 * KIB), HEAP_STEP, MADV_HUGEPAGE);
}

static _Noreturn void run_seed(const struct request *request, uint64_t seed,
			       struct counters *counters)
{
	prctl(PR_SET_PDEATHSIG, SIGKILL);
	prepare_heap();
	catch_crashes(PROCESSOR_SECONDS * MAX(request->story.nodes / 4, 1));
	if (request->shared_percent >= 0) {
		measure_run(seed, request->story.nodes, request->shared_percent);
		exit(EXIT_SUCCESS);
	}
	story_run(seed, &request->story);
	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		counters->statistics[statistic] += cluster.statistics[statistic];
	for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++)
		counters->faults[kind] += fault_count(kind);
	for (enum rare_event event = 0; event < RARE_EVENT_COUNT; event++)
		counters->rare[event] += rare_count(event);
	printf("seed %" PRIu64 " ok digest %016" PRIx64 "\n", seed, world.digest);
	exit(EXIT_SUCCESS);
}

/* Returns how many failed. `*next` ends as the first seed that was not run. */
static uint64_t run_seeds(const struct request *request, uint64_t *next, struct counters *counters)
{
	uint64_t failed = 0;
	unsigned running = 0;
	int status;

	for (;;) {
		bool has_more = *next <= request->last_seed && (!failed || request->keeps_going);

		if (has_more && running < request->jobs) {
			pid_t child = fork();

			if (child == 0)
				run_seed(request, *next, counters);
			ASSERT(child > 0);
			running++;
			++*next;
		} else if (running > 0 && wait(&status) > 0) {
			running--;
			failed += status != 0;
		} else {
			return failed;
		}
	}
}

static void print_counters(const struct counters *counters)
{
	for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++)
		printf("%12" PRIu64 "  fault: %s\n", counters->faults[kind], fault_name(kind));
	for (enum rare_event event = 0; event < RARE_EVENT_COUNT; event++)
		printf("%12" PRIu64 "  rare: %s\n", counters->rare[event], rare_name(event));
	for (enum statistic statistic = 0; statistic < STATISTIC_COUNT; statistic++)
		printf("%12" PRId64 "  %s\n", counters->statistics[statistic],
		       stat_name(statistic));
}

static bool has_happened(uint64_t count, const char *name)
{
	if (count == 0)
		printf("never happened: %s\n", name);
	return count > 0;
}

static bool has_all_happened(const struct counters *counters)
{
	bool all = true;

	for (enum fault_kind kind = 0; kind < FAULT_KIND_COUNT; kind++)
		all &= has_happened(counters->faults[kind], fault_name(kind));
	for (enum rare_event event = 0; event < RARE_EVENT_COUNT; event++)
		all &= has_happened(counters->rare[event], rare_name(event));
	return all;
}

#ifdef __SANITIZE_ADDRESS__
/* A killed instance frees nothing, by design. */
__attribute__((visibility("default"))) const char *__asan_default_options(void);
const char *__asan_default_options(void)
{
	return "detect_leaks=0:handle_abort=0:abort_on_error=1";
}
#endif

int main(int count, char **arguments)
{
	struct counters *counters = mmap(NULL, sizeof(*counters), PROT_READ | PROT_WRITE,
					 MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	struct request request = {
		.jobs = MIN(sysconf(_SC_NPROCESSORS_ONLN), MOST_JOBS),
		.shared_percent = -1,
		.story = {.faults = (1U << FAULT_KIND_COUNT) - 1, .workloads = UINT32_MAX},
	};

	ASSERT(counters != MAP_FAILED);
	parse_arguments(&request, count, arguments);
	world.replay_options = bytes_text(&request.replay);
	world.tracing = request.story.trace;
	uint64_t next = request.first_seed;
	uint64_t failed = run_seeds(&request, &next, counters);

	if (request.shows_counters)
		print_counters(counters);
	bool is_lacking = request.requires_rare && !failed && !has_all_happened(counters);

	if (request.first_seed != request.last_seed)
		printf("%" PRIu64 " seeds ok, %" PRIu64 " failed\n",
		       next - request.first_seed - failed, failed);
	return failed || is_lacking ? EXIT_FAILURE : EXIT_SUCCESS;
}
