page_arguments = []
foreach name : [
  'camera.js', 'details.js', 'dom.js', 'drawing.js', 'feed.js', 'icon.svg', 'index.html', 'keys.js',
  'kinds.js', 'labels.js', 'layout.js', 'legend.js', 'log.js', 'looks.js', 'main.js', 'network.js',
  'page.css', 'panels.js', 'paths.js', 'search.js', 'stress.js', 'words.js',
]
  page_arguments += ['page_' + name.underscorify(), files('page' / name)]
endforeach
page_files = custom_target(output: 'page_files.h', command: [embed, '@OUTPUT@', page_arguments])

registry_sources = files('diagnosis.c', 'history.c', 'registry.c', 'registry_events.c')

root_sources = registry_sources + files(
  'controllers.c',
  'event_publisher.c',
  'expected.c',
  'expected_file.c',
  'fault_commands.c',
  'fault_metrics.c',
  'main.c',
  'node_calls.c',
  'node_lookup.c',
  'node_metrics.c',
  'node_samples.c',
  'registry_file.c',
  'registry_json.c',
  'root_metrics.c',
  'root_settings.c',
  'state_folder.c',
  'survey_channels.c',
  'survey_messages.c',
  'survey_sockets.c',
  'surveyor.c',
  'tracker.c',
  'view_json.c',
)
root_sources += [files('web.c', 'web_events.c'), page_files]
