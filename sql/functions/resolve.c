/*
 * Chooses among the functions or operators of one name, by the steps of PostgreSQL's manual ("Type
 * Conversion"): an exact match; else, of those that the arguments convert to implicitly, the one
 * with most exact matches, then most preferred types, then the best home for unknown literals.
 */
#include "sql/functions/builtin.h"
#include "sql/types/cast.h"

struct candidate {
	const struct function *function;
	type_oid *declared; /* for each of the caller's arguments */
	size_t *places;	    /* where each of them goes */
	int score;
};

struct resolution {
	struct arena *arena;
	const struct function_request *request;
	struct candidate *candidates;
	size_t count;
};

/* What the polymorphic types stand for in one call; TYPE_INVALID where nothing says. */
struct binding {
	type_oid element, array, compatible;
};

/* The parameter for the caller's argument, or one past the last. */
static size_t find_place(const struct function *function, const struct function_request *request,
			 size_t index)
{
	const char *name = request->names ? request->names[index] : NULL;
	size_t count = function_declared_count(function);

	if (!name)
		return MIN(index, count - function->is_variadic);
	for (size_t place = 0; function->names && place < count; place++) {
		if (function->names[place] && strcmp(function->names[place], name) == 0)
			return place;
	}
	return count;
}

static bool match_arguments(const struct function_request *request, struct candidate *candidate)
{
	const struct function *function = candidate->function;
	size_t count = function_declared_count(function);
	bool given[FUNCTION_MAX_DECLARED] = {false};

	for (size_t i = 0; i < request->count; i++) {
		size_t place = find_place(function, request, i);

		if (place == count || (given[place] && !function->is_variadic))
			return false;
		given[place] = true;
		candidate->declared[i] = function->arguments[place];
		candidate->places[i] = function->is_variadic ? i : place;
	}
	for (size_t place = 0; place < count; place++) {
		if (!given[place] && !(function->defaults && function->defaults[place]))
			return false;
	}
	return true;
}

static void gather(struct resolution *resolution, const struct function_table *table,
		   struct bytes *found)
{
	const struct function_request *request = resolution->request;
	const char *schema = request->schema ? request->schema : SYSTEM_SCHEMA;

	for (size_t i = 0; i < table->count; i++) {
		const struct function *function = &table->functions[i];

		if (function->name[0] != request->name[0] ||
		    strcmp(function->name, request->name) != 0 ||
		    strcmp(function->schema ? function->schema : SYSTEM_SCHEMA, schema) != 0)
			continue;

		struct candidate candidate = {
			function, ARENA_ARRAY(resolution->arena, type_oid, request->count),
			ARENA_ARRAY(resolution->arena, size_t, request->count)};

		if (match_arguments(request, &candidate))
			bytes_append(found, &candidate, sizeof(candidate));
	}
}

static bool agree(type_oid *bound, type_oid type)
{
	if (*bound == TYPE_INVALID)
		*bound = type;
	return type != TYPE_INVALID && *bound == type;
}

/* Whether arguments of these types can be passed. */
static bool bind_types(const struct candidate *candidate, const type_oid *types, size_t count,
		       struct binding *binding)
{
	type_oid compatible[FUNCTION_MAX_ARGUMENTS];
	size_t compatible_count = 0;

	*binding = (struct binding){.compatible = TYPE_TEXT};
	for (size_t i = 0; i < count; i++) {
		type_oid declared = candidate->declared[i];
		type_oid element = type_get(types[i])->element;
		bool fits = true;

		if (types[i] == TYPE_UNKNOWN || declared == TYPE_ANY)
			continue;
		if (declared == TYPE_ANYARRAY)
			fits = agree(&binding->element, element) &&
			       agree(&binding->array, types[i]);
		else if (declared == TYPE_ANYELEMENT || declared == TYPE_ANYNONARRAY)
			fits = agree(&binding->element, types[i]) &&
			       (declared == TYPE_ANYELEMENT || !element);
		else if (declared == TYPE_ANYCOMPATIBLE)
			compatible[compatible_count++] = types[i];
		else if (declared == TYPE_ANYCOMPATIBLEARRAY)
			fits = (compatible[compatible_count++] = element) != TYPE_INVALID;
		else
			fits = cast_is_implicit(types[i], declared);
		if (!fits)
			return false;
	}
	if (compatible_count == 0)
		return true;

	struct error *error = type_common("", compatible, compatible_count, &binding->compatible);
	bool fits = error == NULL;

	error_free(error);
	for (size_t i = 0; i < count && fits; i++)
		fits = candidate->declared[i] != TYPE_ANYCOMPATIBLEARRAY ||
		       type_get(binding->compatible)->array != TYPE_INVALID;
	return fits;
}

/* Keeps the candidates with the best score, and returns it. */
static int keep_best(struct resolution *resolution)
{
	size_t kept = 0;
	int best = 0;

	for (size_t i = 0; i < resolution->count; i++)
		best = MAX(best, resolution->candidates[i].score);
	for (size_t i = 0; i < resolution->count; i++) {
		if (resolution->candidates[i].score == best)
			resolution->candidates[kept++] = resolution->candidates[i];
	}
	resolution->count = kept;
	return best;
}

static const struct candidate *end_of(const struct resolution *resolution)
{
	return resolution->candidates + resolution->count;
}

/* These two keep all candidates, and return false, if none qualifies. */
static bool keep_identical(struct resolution *resolution, const type_oid *types)
{
	for (struct candidate *each = resolution->candidates; each < end_of(resolution); each++)
		each->score = resolution->request->count == 0 ||
			      memcmp(each->declared, types,
				     resolution->request->count * sizeof(*types)) == 0;
	return keep_best(resolution) > 0;
}

static bool keep_convertible(struct resolution *resolution, const type_oid *types)
{
	struct binding binding;

	for (struct candidate *each = resolution->candidates; each < end_of(resolution); each++)
		each->score = bind_types(each, types, resolution->request->count, &binding);
	return keep_best(resolution) > 0;
}

static char category_of(type_oid type)
{
	return (char)(type_get(type) ? type_get(type)->category : 'P');
}

static bool is_preferred_in(type_oid type, char category)
{
	return category_of(type) == category && type_get(type) && type_get(type)->is_preferred;
}

static void keep_most_matches(struct resolution *resolution, bool preferred_counts)
{
	const struct function_request *request = resolution->request;

	for (struct candidate *each = resolution->candidates; each < end_of(resolution); each++) {
		each->score = 0;
		for (size_t i = 0; i < request->count; i++) {
			type_oid declared = each->declared[i];

			each->score += declared == request->types[i] ||
				       (preferred_counts &&
					is_preferred_in(declared, category_of(request->types[i])));
		}
	}
	keep_best(resolution);
}

/* Strings if any candidate takes one there, else the category that all take, else 0. */
static char category_for_unknown(const struct resolution *resolution, size_t index)
{
	char category = category_of(resolution->candidates[0].declared[index]);

	for (struct candidate *each = resolution->candidates; each < end_of(resolution); each++) {
		if (category_of(each->declared[index]) == 'S')
			return 'S';
		if (category_of(each->declared[index]) != category)
			category = 0;
	}
	return category;
}

static void keep_best_for_unknowns(struct resolution *resolution)
{
	for (struct candidate *each = resolution->candidates; each < end_of(resolution); each++)
		each->score = 1;
	for (size_t i = 0; i < resolution->request->count; i++) {
		if (resolution->request->types[i] != TYPE_UNKNOWN)
			continue;

		char category = category_for_unknown(resolution, i);
		bool has_preferred = false;

		if (!category)
			return;
		for (struct candidate *each = resolution->candidates; each < end_of(resolution);
		     each++)
			has_preferred |= is_preferred_in(each->declared[i], category);
		for (struct candidate *each = resolution->candidates; each < end_of(resolution);
		     each++)
			each->score &= has_preferred ? is_preferred_in(each->declared[i], category)
						     : category_of(each->declared[i]) == category;
	}
	keep_best(resolution);
}

/* The arguments' types, if the known ones agree and the unknown ones are taken to be the same. */
static const type_oid *assume_alike(const struct resolution *resolution)
{
	const struct function_request *request = resolution->request;
	type_oid *types = ARENA_ARRAY(resolution->arena, type_oid, request->count);
	type_oid known = TYPE_INVALID;

	for (size_t i = 0; i < request->count; i++) {
		if (request->types[i] != TYPE_UNKNOWN && !agree(&known, request->types[i]))
			return request->types;
	}
	for (size_t i = 0; i < request->count; i++)
		types[i] = known ? known : TYPE_UNKNOWN;
	return types;
}

static void narrow(struct resolution *resolution, bool is_operator)
{
	const type_oid *types = resolution->request->types;
	const type_oid *alike = assume_alike(resolution);

	if (keep_identical(resolution, is_operator ? alike : types))
		return;
	if (!keep_convertible(resolution, types)) {
		resolution->count = 0;
		return;
	}
	keep_most_matches(resolution, false);
	keep_most_matches(resolution, true);
	keep_best_for_unknowns(resolution);
	if (resolution->count > 1)
		keep_convertible(resolution, alike);
}

static struct error *array_of(type_oid element, type_oid *array)
{
	*array = type_get(element)->array;
	if (*array != TYPE_INVALID)
		return NULL;
	return error_new("0A000", "arrays of type %s are not supported", type_name(element));
}

static struct error *concrete_type(type_oid declared, type_oid actual,
				   const struct binding *binding, type_oid *type)
{
	*type = declared;
	switch (declared) {
	case TYPE_ANY:
		*type = actual == TYPE_UNKNOWN ? TYPE_TEXT : actual;
		return NULL;
	case TYPE_ANYCOMPATIBLE:
		*type = binding->compatible;
		return NULL;
	case TYPE_ANYCOMPATIBLEARRAY:
		return array_of(binding->compatible, type);
	case TYPE_ANYELEMENT:
	case TYPE_ANYNONARRAY:
	case TYPE_ANYARRAY:
		if (binding->element == TYPE_INVALID)
			return error_new("42804", "could not determine polymorphic type because "
						  "input has type unknown");
		*type = declared == TYPE_ANYARRAY ? binding->array : binding->element;
		return *type == TYPE_INVALID ? array_of(binding->element, type) : NULL;
	default:
		return NULL;
	}
}

static struct error *build(struct arena *arena, const struct function_request *request,
			   const struct candidate *chosen, const struct resolved_function **built)
{
	const struct function *function = chosen->function;
	size_t count = MAX(function_declared_count(function), request->count);
	struct resolved_function *resolved = ARENA_NEW(arena, struct resolved_function);
	type_oid *types = ARENA_ARRAY(arena, type_oid, count);
	int *sources = ARENA_ARRAY(arena, int, count);
	struct value *defaults = ARENA_ARRAY(arena, struct value, count);
	struct call_context context = {.arena = arena};
	struct binding binding;

	*resolved =
		(struct resolved_function){function, TYPE_INVALID, count, types, sources, defaults};
	*built = resolved;
	bind_types(chosen, request->types, request->count, &binding);
	for (size_t i = 0; i < request->count; i++) {
		sources[chosen->places[i]] = (int)i;
		TRY(concrete_type(chosen->declared[i], request->types[i], &binding,
				  &types[chosen->places[i]]));
	}
	for (size_t place = 0; place < count; place++) {
		if (types[place] != TYPE_INVALID)
			continue;
		sources[place] = -1;
		types[place] = function->arguments[place];
		TRY(value_from_text(&context, types[place], TYPMOD_NONE, function->defaults[place],
				    strlen(function->defaults[place]), &defaults[place]));
	}
	return concrete_type(function->result, TYPE_UNKNOWN, &binding, &resolved->result_type);
}

static struct error *no_single_match(const struct function_request *request, bool is_operator,
				     bool is_ambiguous)
{
	const char *sqlstate = is_ambiguous ? "42725" : "42883";
	const char *problem = is_ambiguous ? "is not unique" : "does not exist";
	SCOPED_BYTES call = {0};
	struct error *error = NULL;

	if (is_operator) {
		if (request->count == 2)
			bytes_printf(&call, "%s ", type_name(request->types[0]));
		error = error_new(sqlstate, "operator %s: %s%s %s", problem, bytes_text(&call),
				  request->name, type_name(request->types[request->count - 1]));
	} else {
		for (size_t i = 0; i < request->count; i++) {
			const char *name = request->names ? request->names[i] : NULL;

			bytes_printf(&call, "%s%s%s%s", i > 0 ? ", " : "", name ? name : "",
				     name ? " => " : "", type_name(request->types[i]));
		}
		error = error_new(
			sqlstate, "function %s%s%s(%s) %s", request->schema ? request->schema : "",
			request->schema ? "." : "", request->name, bytes_text(&call), problem);
	}
	return error_hint(error,
			  "Check the name, or cast the arguments to the types that it takes.");
}

static struct error *resolve(struct arena *arena, const struct function_request *request,
			     bool is_operator, const struct resolved_function **resolved)
{
	__attribute__((cleanup(arena_destroy))) struct arena scratch = {0};
	struct resolution resolution = {&scratch, request};
	SCOPED_BYTES found = {0};

	if (request->count > FUNCTION_MAX_ARGUMENTS)
		return error_new("54023", "cannot pass more than %d arguments to a function",
				 FUNCTION_MAX_ARGUMENTS);
	for (size_t i = 0; function_table_at(i); i++)
		gather(&resolution, function_table_at(i), &found);
	if (request->extra)
		gather(&resolution, request->extra, &found);
	resolution.candidates = (struct candidate *)(void *)found.data;
	resolution.count = found.size / sizeof(struct candidate);
	if (resolution.count > 0)
		narrow(&resolution, is_operator);
	if (resolution.count != 1)
		return no_single_match(request, is_operator, resolution.count > 1);
	return build(arena, request, &resolution.candidates[0], resolved);
}

struct error *function_resolve(struct arena *arena, const struct function_request *request,
			       const struct resolved_function **resolved)
{
	return resolve(arena, request, false, resolved);
}

struct error *operator_resolve(struct arena *arena, const char *name, type_oid left, type_oid right,
			       const struct resolved_function **resolved)
{
	type_oid types[] = {left, right};
	bool is_prefix = left == TYPE_INVALID;
	struct function_request request = {NULL, name, 2 - is_prefix, types + is_prefix};

	return resolve(arena, &request, true, resolved);
}
