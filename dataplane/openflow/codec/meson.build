dataplane_sources += files(
  'action_codec.c',
  'action_store.c',
  'codec_1_0.c',
  'field_header.c',
  'flow_codec.c',
  'group_codec.c',
  'known_headers.c',
  'match_codec.c',
  'nicira_actions.c',
  'oxm.c',
  'table_properties.c',
)
