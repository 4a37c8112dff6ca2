sql_sources += files(
  'access.c',
  'joins.c',
  'nodes.c',
  'plan.c',
  'sources.c',
  'stages.c',
)
