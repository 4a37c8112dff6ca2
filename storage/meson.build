storage_sources += files('engine.c', 'smon.c')
storage_sources += protobuf.process('engine_messages.proto')

subdir('temporary')
foreach part : ['image', 'redo', 'buffer', 'backup', 'space', 'undo', 'transaction', 'heap', 'btree']
  if fs.exists(part / 'meson.build')
    subdir(part)
  endif
endforeach
