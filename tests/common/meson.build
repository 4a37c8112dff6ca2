unit_tests += {
  'containers': files('containers_test.c'),
  'files': files('files_test.c'),
  'memory': files('memory_test.c'),
  'processes': files('processes_test.c'),
  'runtime': files('runtime_test.c'),
  'sockets': files('sockets_test.c'),
  'tasks': files('tasks_test.c'),
}
