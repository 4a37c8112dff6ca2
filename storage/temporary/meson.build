storage_sources += files(
  'key_file.c',
  'sorter.c',
  'spool.c',
)
