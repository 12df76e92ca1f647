dataplane_sources += files(
  'datapath.c',
  'settings.c',
)
