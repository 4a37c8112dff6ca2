storage_sources += files(
  'allocator.c',
  'check.c',
  'map.c',
  'root.c',
  'segment.c',
)
