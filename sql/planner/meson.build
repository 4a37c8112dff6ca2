sql_sources += files(
  'access.c',
  'joins.c',
  'nodes.c',
  'plan.c',
  'push_down.c',
  'sources.c',
  'stages.c',
)
