node_sources += protobuf.process('messages.proto')
node_sources += files(
  'access.c',
  'calls.c',
  'configuration.c',
  'global_views.c',
  'instance.c',
  'listener.c',
  'metrics.c',
  'networks.c',
  'session_views.c',
  'sessions.c',
  'stop_guard.c',
)
subdir('protocol')
subdir('cli')
node_main = files('main.c')
