dlm_sources += files(
  'cached.c',
  'deadlock.c',
  'dlm.c',
  'enqueue.c',
  'lmd.c',
  'lock.c',
  'master.c',
  'owner.c',
  'rebuild.c',
  'report.c',
  'survey.c',
  'table.c',
  'views.c',
  'wire.c',
)
dlm_sources += protobuf.process('lock_messages.proto')
