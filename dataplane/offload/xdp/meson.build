if has_ebpf
  dataplane_sources += ebpf_images['offload']
  dataplane_sources += files(
    'interface.c',
    'xdp_backend.c',
    'xdp_link.c',
    'xdp_ports.c',
    'xdp_program.c',
    'xdp_rules.c',
  )
else
  dataplane_sources += files('xdp_absent.c')
endif
