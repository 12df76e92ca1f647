dataplane_sources += files(
  'field.c',
  'rcu.c',
  'subfield.c',
)
