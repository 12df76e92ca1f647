dataplane_sources += files(
  'datapath.c',
)
