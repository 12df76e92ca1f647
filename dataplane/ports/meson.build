dataplane_sources += files(
  'carrier_watch.c',
  'port_agents.c',
  'port_liveness.c',
  'port_manager.c',
  'port_queues.c',
)

subdir('drivers')
subdir('workers')
