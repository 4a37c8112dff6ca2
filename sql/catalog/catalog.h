/* What is built into the server beside the stored dictionary: fixed relations and functions. */
#pragma once

#include "sql/dictionary/dictionary.h"
#include "sql/functions/function.h"

/* Registers the V$ views that are the catalog's own. */
void catalog_register_views(struct dictionary *dictionary);

/* Adds the catalogs, and a V$ and a GV$ relation for every view that is registered by now. */
void catalog_add_relations(struct edition *fixed);

/* The functions that need a session or the dictionary. */
struct function_table catalog_functions_create(void);
void catalog_functions_destroy(struct function_table functions);

/* regclass, regnamespace and regproc, by the session's edition. */
extern const struct object_names catalog_object_names;
