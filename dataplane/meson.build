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

dataplane_sources = files(
  'capture_command.c',
  'commands.c',
  'datapath.c',
  'ledger.c',
  'offload_status.c',
  'port_commands.c',
  'reload.c',
  'settings.c',
  'status.c',
  'switch_metrics.c',
  'table_commands.c',
  'table_dumps.c',
  'trace_command.c',
)

subdir('classifier')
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

knitd_main = files('main.c')
