# What is installed beside the C programs.
prefix = get_option('prefix')
source = meson.project_source_root()
data = get_option('datadir') / 'knit'
doc = get_option('datadir') / 'doc/knit'
# Only the system's Python has the system's os-ken and Mininet.
python = find_program('/usr/bin/python3', 'python3')

foreach daemon : daemons
  install_data('config' / daemon.name() + '.conf', install_dir: data / 'config')
endforeach
subdir('systemd')

commands = {}
if builds_all
  subdir('python')
  install_subdir(source / 'docs/examples', install_dir: data, exclude_directories: '__pycache__')
  install_subdir(source / 'scripts/wireshark', install_dir: data)
  install_subdir(source / 'docs', install_dir: doc, exclude_directories: 'examples')
  install_data(source / 'README.md', source / 'LICENSE', install_dir: doc)
endif

# The pages are made by running the programs, which may not start if they are foreign or instrumented.
pages = []
if not meson.is_cross_build() and get_option('b_sanitize') == 'none' and not get_option('fuzz')
  subdir('man')
endif

# All that `meson install --no-rebuild` needs, without the tests.
alias_target('installable', daemons, tools, pages)
