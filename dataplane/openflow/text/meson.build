dataplane_sources += files(
  'action_text.c',
  'field_name.c',
  'field_text.c',
  'flag_text.c',
  'flow_text.c',
  'group_text.c',
  'match_text.c',
  'meter_text.c',
  'subfield_text.c',
  'syntax.c',
  'text_file.c',
)
