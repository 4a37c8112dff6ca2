storage_sources += files('block.c', 'control.c', 'image.c')
