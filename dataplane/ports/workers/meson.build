dataplane_sources += files(
  'agent_frames.c',
  'balancer.c',
  'fd_watcher.c',
  'placement.c',
  'port_io.c',
  'queue_spec.c',
  'shaper.c',
  'switch_port.c',
  'workers.c',
)
