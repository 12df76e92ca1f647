# Nothing here may depend on DPDK.
runtime_includes = include_directories('.', '../include')
runtime_libraries = [
  dependency('inih'),
  dependency('jansson'),
  dependency('libevent'),
  dependency('libnl-route-3.0', include_type: 'system'),
]

runtime_archive = static_library(
  'runtime',
  files(
    'runtime/control_socket.c',
    'runtime/error.c',
    'runtime/hash_set.c',
    'runtime/link_monitor.c',
    'runtime/listener.c',
    'runtime/log.c',
    'runtime/memory.c',
    'runtime/options.c',
    'runtime/target.c',
    'runtime/text.c',
  ),
  include_directories: runtime_includes,
  dependencies: runtime_libraries,
)

runtime = declare_dependency(
  link_with: runtime_archive,
  include_directories: runtime_includes,
  dependencies: runtime_libraries,
)

knitctl_sources = files('ctl/main.c', 'ctl/print.c')
