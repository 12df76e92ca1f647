dataplane_sources += files(
  'device_dpdk.c',
  'device_packet.c',
  'device_tap.c',
  'device_xdp.c',
  'eal.c',
  'interrupt_thread.c',
  'kernel_frames.c',
  'memif_guard.c',
  'port_spec.c',
  'virtual_mac.c',
  'xdp_redirect.c',
)
