storage_sources += files('archive.c', 'archiver.c', 'backup.c', 'manifest.c', 'restore.c')
