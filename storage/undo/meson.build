storage_sources += files(
  'outcome.c',
  'ring.c',
  'rollback_segment.c',
  'server.c',
  'table.c',
)
