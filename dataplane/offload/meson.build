dataplane_sources += files(
  'bit_order.c',
  'entries.c',
  'group_users.c',
  'heap.c',
  'mask_review.c',
  'nic_backend.c',
  'nic_groups.c',
  'nic_ports.c',
  'nic_rules.c',
  'nic_spec.c',
  'obstacle.c',
  'offload.c',
  'plan.c',
  'planner.c',
  'recipe.c',
  'review.c',
  'tally.c',
)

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
