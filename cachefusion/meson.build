cachefusion_sources += files(
  'block_server.c',
  'cachefusion.c',
  'checkpoint.c',
  'element.c',
  'ping.c',
  'recovery.c',
  'scn.c',
  'views.c',
)
cachefusion_sources += protobuf.process('fusion.proto')
