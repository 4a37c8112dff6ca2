node_sources += files(
  'authentication.c',
  'connection.c',
  'login.c',
  'replies.c',
  'requests.c',
  'scram.c',
  'tls.c',
  'wire.c',
)
