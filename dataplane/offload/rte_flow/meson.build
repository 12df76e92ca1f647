dataplane_sources += files(
  'nic_backend.c',
  'nic_groups.c',
  'nic_ports.c',
  'nic_rules.c',
  'nic_spec.c',
)
