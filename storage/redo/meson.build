storage_sources += files('lgwr.c', 'reader.c', 'record.c', 'replay.c', 'stream.c', 'thread.c')
