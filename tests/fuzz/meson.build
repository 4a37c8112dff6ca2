# Only scripts/fuzz links these. Every other build compiles them, so that they do not rot.

foreach name : ['configuration', 'copy', 'interconnect', 'redo', 'value', 'wire']
  if '-fsanitize=fuzzer-no-link' in get_option('c_args')
    executable(name, name + '.c', dependencies: [support_dep, node_dep], link_args: '-fsanitize=fuzzer')
  else
    static_library(name, name + '.c', dependencies: [cmocka, node_dep])
  endif
endforeach
