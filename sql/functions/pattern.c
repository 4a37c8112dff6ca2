#include "sql/functions/pattern.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "sql/types/call_cache.h"
#include "sql/types/text.h"

#define CACHED_PATTERNS 16
#define MAX_STEPS 10000000
#define MAX_HEAP_KIB (64 * 1024)
#define MAX_NESTING 100

struct pattern {
	struct bytes source;
	uint32_t options;
	uint32_t group_count;
	pcre2_code *code; /* NULL in a free slot */
	pcre2_match_data *match;
	pcre2_match_context *limits;
};

struct regex_cache {
	struct pattern patterns[CACHED_PATTERNS];
	size_t next_victim;
	pcre2_compile_context *compiling;
	pcre2_match_context *limits;
};

static void clear(struct pattern *pattern)
{
	bytes_destroy(&pattern->source);
	pcre2_code_free(pattern->code);
	pcre2_match_data_free(pattern->match);
	*pattern = (struct pattern){0};
}

static void destroy_cache(struct regex_cache *cache)
{
	for (size_t i = 0; i < CACHED_PATTERNS; i++)
		clear(&cache->patterns[i]);
	pcre2_compile_context_free(cache->compiling);
	pcre2_match_context_free(cache->limits);
	free(cache);
}

static struct regex_cache *cache_of(struct call_cache *owner)
{
	if (owner->regexes)
		return owner->regexes;

	struct regex_cache *cache = NEW(struct regex_cache);

	cache->compiling = pcre2_compile_context_create(NULL);
	cache->limits = pcre2_match_context_create(NULL);
	ASSERT(cache->compiling && cache->limits);
	pcre2_set_parens_nest_limit(cache->compiling, MAX_NESTING);
	pcre2_set_match_limit(cache->limits, MAX_STEPS);
	pcre2_set_heap_limit(cache->limits, MAX_HEAP_KIB);
	owner->destroy_regexes = destroy_cache;
	owner->regexes = cache;
	return cache;
}

static struct error *parse_flags(struct value flags, uint32_t *options)
{
	static const struct {
		char letter;
		uint32_t set, cleared;
	} letters[] = {
		{'i', PCRE2_CASELESS, 0},
		{'c', 0, PCRE2_CASELESS},
		{'n', PCRE2_MULTILINE, PCRE2_DOTALL},
		{'m', PCRE2_MULTILINE, PCRE2_DOTALL},
		{'p', 0, PCRE2_DOTALL | PCRE2_MULTILINE},
		{'w', PCRE2_DOTALL | PCRE2_MULTILINE, 0},
		{'s', PCRE2_DOTALL, PCRE2_MULTILINE},
		{'x', PCRE2_EXTENDED, 0},
		{'t', 0, PCRE2_EXTENDED},
		{'g', 0, 0},
	};

	*options = PCRE2_UTF | PCRE2_NEVER_BACKSLASH_C | PCRE2_DOTALL | PCRE2_DOLLAR_ENDONLY;
	for (size_t at = 0; at < flags.size; at++) {
		size_t i = 0;

		while (i < ARRAY_SIZE(letters) && letters[i].letter != flags.text[at])
			i++;
		if (i == ARRAY_SIZE(letters))
			return error_new(strchr("beq", flags.text[at]) ? "0A000" : "22023",
					 "regular expression option \"%.*s\" is not supported",
					 (int)utf8_size(flags.data[at]), flags.text + at);
		*options = (*options | letters[i].set) & ~letters[i].cleared;
	}
	return NULL;
}

/* The escapes that mean something else to PCRE2. */
static const char *translate_escape(uint8_t letter)
{
	static const char *const escapes[] = {
		['m'] = "\\b(?=\\w)", ['M'] = "\\b(?<=\\w)", ['y'] = "\\b",  ['Y'] = "\\B",
		['Z'] = "\\z",	      ['b'] = "\\x08",	     ['B'] = "\\\\", ['v'] = "\\x0B",
	};

	return letter < ARRAY_SIZE(escapes) ? escapes[letter] : NULL;
}

static void translate(struct value source, struct bytes *out)
{
	/* The limit of steps starts afresh at each place in the text, so call out there. */
	bytes_append_text(out, "(?C)");
	for (size_t at = 0; at < source.size; at++) {
		if (source.data[at] != '\\' || at + 1 == source.size) {
			bytes_append_byte(out, source.data[at]);
			continue;
		}

		uint8_t letter = source.data[++at];
		size_t digits = letter == 'u' ? 4 : 8;

		if (translate_escape(letter)) {
			bytes_append_text(out, translate_escape(letter));
		} else if (to_lower(letter) == 'u' && at + digits < source.size) {
			bytes_printf(out, "\\x{%.*s}", (int)digits, source.text + at + 1);
			at += digits;
		} else {
			bytes_append(out, source.data + at - 1, 2);
		}
	}
}

static struct error *library_error(const char *sqlstate, const char *what, int code)
{
	PCRE2_UCHAR message[128] = {0};

	pcre2_get_error_message(code, message, sizeof(message));
	return error_new(sqlstate, "%s: %s", what, (const char *)message);
}

static struct error *compile(struct regex_cache *cache, struct value source, uint32_t options,
			     struct pattern *pattern)
{
	SCOPED_BYTES translated = {0};
	PCRE2_SIZE offset = 0;
	int code = 0;

	clear(pattern);
	translate(source, &translated);
	pattern->code = pcre2_compile((PCRE2_SPTR)bytes_text(&translated), translated.size, options,
				      &code, &offset, cache->compiling);
	if (!pattern->code)
		return library_error("2201B", "invalid regular expression", code);
	pattern->match = pcre2_match_data_create_from_pattern(pattern->code, NULL);
	ASSERT(pattern->match);
	pcre2_pattern_info(pattern->code, PCRE2_INFO_CAPTURECOUNT, &pattern->group_count);
	write_bytes(NULL, source, &pattern->source);
	pattern->options = options;
	pattern->limits = cache->limits;
	return NULL;
}

struct error *pattern_compile(const struct call_context *context, struct value source,
			      struct value flags, struct pattern **pattern)
{
	struct regex_cache *cache = cache_of(context->cache);
	uint32_t options = 0;

	TRY(parse_flags(flags, &options));
	for (size_t i = 0; i < CACHED_PATTERNS; i++) {
		*pattern = &cache->patterns[i];
		if ((*pattern)->code && (*pattern)->options == options &&
		    slice_equal(bytes_slice(&(*pattern)->source), value_slice(source)))
			return NULL;
	}
	*pattern = &cache->patterns[cache->next_victim++ % CACHED_PATTERNS];
	return compile(cache, source, options, *pattern);
}

struct search {
	const struct call_context *context;
	struct error *interruption;
};

static int before_attempt(pcre2_callout_block *block, void *argument)
{
	struct search *search = argument;

	search->interruption = check_interrupts(search->context);
	return search->interruption ? PCRE2_ERROR_CALLOUT : 0;
}

struct error *pattern_search(const struct call_context *context, struct pattern *pattern,
			     struct value text, size_t start, bool *found)
{
	struct search search = {context};

	*found = false;
	if (start > text.size)
		return NULL;
	pcre2_set_callout(pattern->limits, before_attempt, &search);

	int outcome = pcre2_match(pattern->code, text.data, text.size, start, PCRE2_NO_UTF_CHECK,
				  pattern->match, pattern->limits);

	TRY(search.interruption);
	*found = outcome >= 0;
	if (*found || outcome == PCRE2_ERROR_NOMATCH)
		return NULL;
	return library_error("54000", "regular expression is too complex", outcome);
}

size_t pattern_group_count(const struct pattern *pattern)
{
	return pattern->group_count;
}

size_t pattern_group_start(const struct pattern *pattern, size_t group)
{
	return pcre2_get_ovector_pointer(pattern->match)[2 * group];
}

size_t pattern_match_end(const struct pattern *pattern)
{
	return pcre2_get_ovector_pointer(pattern->match)[1];
}

struct value pattern_group(const struct pattern *pattern, struct value text, size_t group)
{
	const PCRE2_SIZE *bounds = pcre2_get_ovector_pointer(pattern->match);

	if (group > pattern->group_count || bounds[2 * group] == PCRE2_UNSET)
		return value_null();
	return value_bytes(text.data + bounds[2 * group],
			   bounds[2 * group + 1] - bounds[2 * group]);
}
