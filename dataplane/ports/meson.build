dataplane_sources += files(
  'carrier_watch.c',
  'host_taps.c',
  'port_agents.c',
  'port_devices.c',
  'port_liveness.c',
  'port_manager.c',
  'port_numbers.c',
  'port_queues.c',
)

subdir('drivers')
subdir('workers')
