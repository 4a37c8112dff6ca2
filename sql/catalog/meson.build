sql_sources += files(
  'definitions.c',
  'dynamic_views.c',
  'fixed.c',
  'information_schema.c',
  'locked_objects.c',
  'object_names.c',
  'pg_catalog.c',
  'pg_views.c',
  'pings.c',
  'sequence_functions.c',
  'session_functions.c',
  'system_views.c',
)
