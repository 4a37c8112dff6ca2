# tests/<layer>/meson.build lists its cmocka programs:
#
#   unit_tests += {'locks': files('locks_test.c', 'harness.c')}
#
# That builds tests/<layer>_locks against the layer and tests/support.

support_library = static_library('support', 'support/support.c', dependencies: [common_dep, cmocka])
support_dep = declare_dependency(link_with: support_library, dependencies: cmocka)

foreach layer : layers
  layer_name = layer[0]
  unit_tests = {}
  if fs.exists(layer_name / 'meson.build')
    subdir(layer_name)
  endif
  foreach name, sources : unit_tests
    program = executable(
      layer_name + '_' + name,
      sources,
      dependencies: [support_dep, get_variable(layer_name + '_dep')],
    )
    test(layer_name + '_' + name, program, suite: layer_name, timeout: 300)
  endforeach
endforeach

if fs.exists('sim/meson.build')
  subdir('sim')
endif

subdir('fuzz')
