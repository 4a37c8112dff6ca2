unit_tests += {
  'trace': files('trace_test.c', 'network.c'),
  'model': files('model_test.c', 'network.c'),
  'enqueue': files('enqueue_test.c', '../cgs/rig.c'),
}
