unit_tests += {
  'access': files('access_test.c'),
  'configuration': files('configuration_test.c'),
}
