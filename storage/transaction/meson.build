storage_sources += files(
  'dead.c',
  'horizon.c',
  'list.c',
  'transaction.c',
  'undo_log.c',
)
