sql_sources += files(
  'access.c',
  'assumptions.c',
  'distribution.c',
  'joins.c',
  'nodes.c',
  'peek.c',
  'plan.c',
  'push_down.c',
  'selectivity.c',
  'sources.c',
  'stages.c',
)
