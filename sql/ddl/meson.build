sql_sources += files(
  'alter.c',
  'change.c',
  'columns.c',
  'constraints.c',
  'ddl.c',
  'drop.c',
  'index.c',
  'rename.c',
  'rows.c',
  'sequence.c',
  'table.c',
  'view.c',
)
