storage_sources += files(
  'outcome.c',
  'ring.c',
  'rollback_segment.c',
  'table.c',
)
