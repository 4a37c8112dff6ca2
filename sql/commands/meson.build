sql_sources += files(
  'analyze.c',
  'commands.c',
  'control.c',
  'copy.c',
  'copy_from.c',
  'copy_to.c',
  'cursors.c',
  'sample.c',
  'set.c',
  'summarize.c',
  'system.c',
)
