sql_sources += files(
  'lexer.c',
  'limits.c',
  'parser.c',
  'shape.c',
)
