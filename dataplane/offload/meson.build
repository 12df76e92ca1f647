dataplane_sources += files(
  'bit_order.c',
  'entries.c',
  'group_users.c',
  'heap.c',
  'mask_review.c',
  'obstacle.c',
  'offload.c',
  'plan.c',
  'planner.c',
  'recipe.c',
  'review.c',
  'tally.c',
)

subdir('rte_flow')
subdir('xdp')
