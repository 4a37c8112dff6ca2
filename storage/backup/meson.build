storage_sources += files(
  'archive.c',
  'archiver.c',
  'backup.c',
  'block_file.c',
  'manifest.c',
  'reach.c',
  'restore.c',
  'roll_forward.c',
  'verify.c',
)
