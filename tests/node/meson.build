unit_tests += {
  'access': files('access_test.c'),
  'configuration': files('configuration_test.c'),
  'one_process': files('one_process_test.c'),
}
