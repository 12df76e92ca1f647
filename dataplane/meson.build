dataplane_libraries = [
  agent,
  channel,
  dependency('libbpf'),
  dependency('libdpdk', version: '>= 22.11', include_type: 'system'),
  dependency('libxdp'),
  dependency('threads'),
  dependency('zlib'),
  meson.get_compiler('c').find_library('m'),
]

dataplane_sources = []
subdir('base')
subdir('bridge')
subdir('classifier')
subdir('daemon')
subdir('offload')
subdir('openflow')
subdir('pipeline')
subdir('ports')
subdir('state')
subdir('tables')

dataplane_archive = static_library(
  'dataplane',
  dataplane_sources,
  include_directories: '../ebpf',
  dependencies: dataplane_libraries,
)

dataplane = declare_dependency(
  link_with: dataplane_archive,
  include_directories: '.',
  dependencies: dataplane_libraries,
)

subdir('bench')
