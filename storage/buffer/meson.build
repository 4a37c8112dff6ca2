storage_sources += files(
  '../blocks.c',
  'cache.c',
  'change.c',
  'claims.c',
  'copy.c',
  'dbwr.c',
  'pin.c',
  'pings.c',
  'queues.c',
  'read.c',
  'replacement.c',
  'views.c',
)
