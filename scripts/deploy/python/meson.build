# The folder that Python searches under this prefix, if there is one.
searched = run_command(python, '-c', 'import site; print(*site.getsitepackages(), sep="\\n")', check: true)
modules = prefix / 'lib/python3/dist-packages'
foreach folder : searched.stdout().strip().split('\n')
  if folder.startswith(prefix / 'lib/')
    modules = folder
    break
  endif
endforeach
package = modules / 'knit'

# The benchmarks, the soak and the simulator need a checkout.
install_subdir(
  source / 'scripts/knit',
  install_dir: modules,
  exclude_files: ['bench.py', 'bench_control.py', 'lab/simulate.py', 'manpage.py', 'simulate.py'],
  exclude_directories: [
    '__pycache__', 'apps/__pycache__', 'benchmarks', 'lab/__pycache__', 'plan/__pycache__',
    'services/__pycache__', 'services/cool/__pycache__', 'soak',
  ],
)

print_relative = 'import os, sys; print(os.path.relpath(*sys.argv[1:]))'
relative = {}
foreach name, ends : {
  'bin': [prefix / get_option('bindir'), package],
  'sbin': [prefix / sbin, package],
  'examples': [prefix / data / 'examples', package],
  'modules': [modules, prefix / get_option('bindir')],
  'mininet': [package / 'mininet_switch.py', prefix / data],
}
  relative += {name: run_command(python, '-c', print_relative, ends, check: true).stdout().strip()}
endforeach

configure_file(
  input: 'installed.json.in',
  output: '@BASENAME@',
  configuration: relative + {'version': meson.project_version()},
  install_dir: package,
)
install_symlink('mininet_switch.py', pointing_to: relative['mininet'], install_dir: data)

commands = {'knit-demo': 'knit.lab.healing_demo', 'knit-lab': 'knit.lab', 'knit-plan': 'knit.plan'}
foreach name, module : commands
  configure_file(
    input: 'launcher.in',
    output: name,
    configuration: relative + {'python': python.full_path(), 'name': name, 'module': module},
    install_dir: get_option('bindir'),
    install_mode: 'rwxr-xr-x',
  )
endforeach
