unit_tests += {'image': files('image_test.c'), 'redo': files('redo_test.c')}

# The cache does not run without its coherence, so tests on the fixture link Cache Fusion too.
# A folder adds its own with `fixture_tests += {'name': files(...)}`.
fixture_library = static_library(
  'fixture',
  'fixture.c',
  'ledger.c',
  dependencies: [support_dep, cachefusion_dep],
)
fixture_dep = declare_dependency(
  link_with: fixture_library,
  dependencies: [support_dep, cachefusion_dep],
)

fixture_tests = {'backup': files('backup_test.c'), 'cache': files('cache_test.c')}
if fs.exists('engine/meson.build')
  subdir('engine')
endif

foreach name, sources : fixture_tests
  program = executable('storage_' + name, sources, dependencies: fixture_dep)
  test('storage_' + name, program, suite: 'storage', timeout: 300)
endforeach
