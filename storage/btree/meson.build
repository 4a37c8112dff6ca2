storage_sources += files(
  'build.c',
  'check.c',
  'cursor.c',
  'entries.c',
  'evidence.c',
  'grow.c',
  'insert.c',
  'merge.c',
  'node.c',
  'path.c',
  'purge.c',
  'scan.c',
)
