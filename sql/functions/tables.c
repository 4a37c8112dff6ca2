/* The list of the built-in tables. */
#include "sql/functions/builtin.h"

static const struct function_table *const tables[] = {
	&comparison_functions,
	&integer_functions,
	&float_functions,
	&numeric_functions,
	&numeric_power_functions,
	&string_functions,
	&formatting_functions,
	&binary_functions,
	&like_functions,
	&regex_functions,
	&datetime_arithmetic_functions,
	&datetime_field_functions,
	&datetime_functions,
	&array_functions,
	&aggregate_functions,
	&series_functions,
	&general_functions,
	&datetime_format_functions,
	&datetime_parse_functions,
	&number_format_functions,
};

const struct function_table *function_table_at(size_t index)
{
	return index < ARRAY_SIZE(tables) ? tables[index] : NULL;
}
