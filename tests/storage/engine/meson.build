# These run one statement at a time, each in a new task. ThreadSanitizer would spend minutes on
# making the tasks; the cluster tests are what run the engine in parallel.
if get_option('b_sanitize') != 'thread'
  fixture_tests += {
    'engine_model': files('model_test.c', 'rig.c'),
    'engine_prepared': files('prepared_test.c', 'rig.c'),
    'engine_space': files('space_test.c', 'rig.c'),
  }
endif
