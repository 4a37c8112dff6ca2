subdir('types')
subdir('functions')
subdir('copy')
subdir('dictionary')
subdir('parser')
subdir('binder')
subdir('planner')
subdir('executor')
subdir('cache')
subdir('catalog')
subdir('ddl')
subdir('commands')

sql_sources += files(
  'check.c',
  'driver.c',
  'portal.c',
  'prepared.c',
  'run.c',
  'session.c',
  'setting_table.c',
  'settings.c',
  'sql.c',
  'syntax.c',
  'table_locks.c',
  'transaction.c',
  'user_locks.c',
)
