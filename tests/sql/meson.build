unit_tests += {
  'copy': files('copy_test.c'),
  'functions': files('functions_test.c'),
  'parser': files('parser_test.c'),
  'types': files('types_test.c'),
}
