storage_sources += files(
  'chain.c',
  'itl.c',
  'page.c',
  'read.c',
  'revert.c',
  'rewind.c',
  'store_insert.c',
  'store_write.c',
  'version.c',
  'write.c',
)
