/* Errors that name what a row of a table has violated. Both return `error`. */
#pragma once

#include "common/error_subject.h"
#include "sql/dictionary/edition.h"

static inline struct error *error_of_constraint(const struct relation *table, const char *name,
						struct error *error)
{
	return error_about(error, (struct error_subject){USER_SCHEMA, table->name, NULL, name});
}

static inline struct error *error_of_column(const struct relation *table, size_t column,
					    struct error *error)
{
	return error_about(error, (struct error_subject){USER_SCHEMA, table->name,
							 table->columns[column].name, NULL});
}
