project(
  'paraserv',
  'c',
  version: '0.1.0',
  license: 'Apache-2.0',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu17', 'warning_level=2', 'werror=true', 'b_staticpic=false', 'b_pie=true'],
)

fs = import('fs')
cc = meson.get_compiler('c')

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DPARASERV_VERSION="@0@"'.format(meson.project_version()),
  '-fPIE',
  # Or a library with a function of the same name would call ours.
  '-fvisibility=hidden',
  '-fno-omit-frame-pointer',
  # A large frame must not step over the guard page of a task's stack.
  '-fstack-clash-protection',
  '-fstack-protector-strong',
  '-Wshadow',
  '-Wstrict-prototypes',
  '-Wmissing-prototypes',
  '-Wformat-security',
  '-Wno-unused-parameter',
  '-Wno-missing-field-initializers',
  '-Wno-format-truncation',
  language: 'c',
)

add_project_link_arguments('-Wl,-z,relro,-z,now,-z,noexecstack', language: 'c')

# Release objects hold both code and the input for link-time optimisation. Only the program may use
# the latter: it makes a link slow, and would pass by the calls that the simulator wraps.
program_link_arguments = []
if get_option('optimization') in ['2', '3'] and get_option('b_sanitize') == 'none'
  add_project_arguments('-U_FORTIFY_SOURCE', '-D_FORTIFY_SOURCE=2', '-fno-plt', language: 'c')
  if cc.get_id() == 'gcc'
    add_project_arguments('-flto', '-ffat-lto-objects', language: 'c')
    add_project_link_arguments('-fno-lto', language: 'c')
    program_link_arguments = get_option('whole_program') ? ['-flto=auto'] : []
  endif
endif

root_include = include_directories('.')

threads = dependency('threads')
libm = cc.find_library('m')
libevent = [dependency('libevent_core'), dependency('libevent_pthreads')]
liburing = dependency('liburing')
protobuf_c = dependency('libprotobuf-c')
isal = dependency('libisal')
xxhash = dependency('libxxhash')
lz4 = dependency('liblz4')
openssl = dependency('openssl')
inih = dependency('inih')
jansson = dependency('jansson')
pcre2 = dependency('libpcre2-8')
gmp = dependency('gmp')
libpq = dependency('libpq')
corosync = [dependency('libcpg'), dependency('libquorum'), dependency('libcorosync_common')]
pg_query = cc.find_library('pg_query')
cmocka = dependency('cmocka')

# In a layer's meson.build, `dlm_sources += protobuf.process('messages.proto')` gives
# "messages.pb-c.h" to that layer alone.
protobuf = generator(
  find_program('protoc-c'),
  output: ['@BASENAME@.pb-c.c', '@BASENAME@.pb-c.h'],
  arguments: ['--proto_path=@CURRENT_SOURCE_DIR@', '--c_out=@BUILD_DIR@', '@INPUT@'],
)

# From the bottom up, each with the libraries that it is the first to need. A layer's meson.build
# appends to <layer>_sources; <layer>_dep then stands for the layer and all below it.
layers = [
  ['common', [threads, libm, libevent, liburing, isal, xxhash]],
  ['cgs', [protobuf_c, openssl, corosync]],
  ['dlm', []],
  ['storage', [lz4]],
  ['cachefusion', []],
  ['sql', [pg_query, gmp, pcre2, jansson]],
  ['node', [inih, libpq]],
]

node_main = []
below = declare_dependency(include_directories: root_include)
foreach layer : layers
  layer_name = layer[0]
  set_variable(layer_name + '_sources', [])
  below = declare_dependency(dependencies: [below, layer[1]])
  if fs.exists(layer_name / 'meson.build')
    subdir(layer_name)
  endif
  layer_sources = get_variable(layer_name + '_sources')
  if layer_sources.length() > 0
    layer_library = static_library(layer_name, layer_sources, dependencies: below)
    below = declare_dependency(link_with: layer_library, dependencies: below)
  endif
  set_variable(layer_name + '_dep', below)
endforeach

if node_main.length() > 0
  paraserv = executable(
    'paraserv',
    node_main,
    dependencies: node_dep,
    link_args: program_link_arguments,
    install: true,
  )
endif

subdir('packaging')
subdir('tests')
