sql_sources += protobuf.process('definition.proto')
sql_sources += files(
  'autonomous.c',
  'dictionary.c',
  'edition.c',
  'lock_names.c',
  'object.c',
  'resolver.c',
  'sequence.c',
  'sweeper.c',
)
