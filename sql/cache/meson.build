sql_sources += files(
  'compiled.c',
  'library_cache.c',
)
