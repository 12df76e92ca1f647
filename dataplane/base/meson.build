dataplane_sources += files(
  'field.c',
  'rcu.c',
)
