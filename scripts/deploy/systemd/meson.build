foreach daemon : daemons
  configure_file(
    input: daemon.name() + '.service.in',
    output: '@BASENAME@',
    configuration: {'sbindir': prefix / sbin, 'confinement': import('fs').read('confinement.in').strip()},
    install_dir: 'lib/systemd/system',
  )
endforeach
