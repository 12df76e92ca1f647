knitctl_sources = files(
  'capture.c',
  'change_key.c',
  'client.c',
  'doctor/check_cores.c',
  'doctor/check_drivers.c',
  'doctor/check_hugepages.c',
  'doctor/check_iommu.c',
  'doctor/check_permissions.c',
  'doctor/doctor.c',
  'doctor/intent.c',
  'doctor/interfaces.c',
  'doctor/machine.c',
  'doctor/nic.c',
  'doctor/report.c',
  'main.c',
  'manual.c',
  'print.c',
  'requests.c',
  'top.c',
  'topology.c',
)

install_data('knitctl.bash', rename: 'knitctl', install_dir: get_option('datadir') / 'bash-completion/completions')
