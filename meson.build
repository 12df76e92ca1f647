project(
  'knit',
  'c',
  version: files('VERSION'),
  license: 'BSD-3-Clause',
  meson_version: '>= 1.0',
  default_options: ['c_std=gnu11', 'optimization=3', 'debug=true', 'warning_level=2', 'b_pie=true', 'b_staticpic=false'],
)

add_project_arguments(
  '-D_GNU_SOURCE',
  '-DALLOW_EXPERIMENTAL_API', # DPDK's limit on vector width
  '-DKNIT_VERSION="@0@"'.format(meson.project_version()),
  # GCC 12 can give a loop's addresses a base of 0, take that for a null pointer, and so lose the loop's accesses.
  '-fno-delete-null-pointer-checks',
  '-Wmissing-prototypes',
  '-Wshadow',
  '-Wstrict-prototypes',
  '-Wno-missing-field-initializers',
  '-Wno-unused-parameter', # callbacks have fixed signatures
  language: 'c',
)

builds_all = not get_option('agent_only')
embed = find_program('scripts/embed')
sbin = get_option('sbindir')

subdir('ebpf')
subdir('agents')
daemons = [executable('knit-agent', agent_main, dependencies: box, install: true, install_dir: sbin)]
tools = []

libpcap = dependency('libpcap', required: builds_all)
if libpcap.found()
  subdir('agents/knitctl')
  tools += executable('knitctl', knitctl_sources, dependencies: [engines, libpcap], install: true)
endif

if builds_all
  subdir('agents/root')
  subdir('dataplane')
  daemons += executable('knitd', knitd_main, dependencies: dataplane, install: true, install_dir: sbin)
  daemons += executable('knit-root', root_sources, dependencies: [box, channel], install: true, install_dir: sbin)
  tools += executable('knit-bench', bench_main, dependencies: bench, install: true, install_dir: sbin)
endif

subdir('scripts/deploy')

subdir('tests/sim')
simulator = executable('knit-sim', simulator_main, dependencies: simulation)
if builds_all
  test('schedules', simulator, args: ['--schedules', '2000'], timeout: 600)
endif

cmocka = dependency('cmocka', required: false)
if cmocka.found()
  subdir('tests/unit')
endif
if cmocka.found() and builds_all
  subdir('tests/model')
  executable('knitd-on-model', knitd_main, model_nic_sources, link_args: model_nic_link_args, dependencies: dataplane)
endif

if get_option('fuzz')
  subdir('tests/fuzz')
endif
