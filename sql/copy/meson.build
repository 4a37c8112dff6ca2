sql_sources += files(
  'dialect.c',
  'lines.c',
  'reader.c',
  'writer.c',
)
