storage_sources += files(
  'dead.c',
  'horizon.c',
  'keeper.c',
  'list.c',
  'prepared.c',
  'reports.c',
  'rollback.c',
  'transaction.c',
  'undo_log.c',
)
