dataplane_sources += files(
  'bit_order.c',
  'entries.c',
  'group_users.c',
  'hardware_actions.c',
  'heap.c',
  'mask_review.c',
  'offload.c',
  'plan.c',
  'planner.c',
  'review.c',
  'skip_reason.c',
  'tally.c',
)

subdir('rte_flow')
subdir('xdp')
