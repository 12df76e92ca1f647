dataplane_sources += files(
  'datapath.c',
  'learner.c',
  'settings.c',
)
