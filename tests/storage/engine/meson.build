fixture_tests += {
  'engine_model': files('model_test.c', 'rig.c'),
  'engine_space': files('space_test.c', 'rig.c'),
}
