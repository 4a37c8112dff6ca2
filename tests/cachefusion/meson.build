foreach name : ['coherence', 'recovery']
  program = executable('cachefusion_' + name, name + '_test.c', dependencies: fixture_dep)
  test('cachefusion_' + name, program, suite: 'cachefusion', timeout: 300)
endforeach
