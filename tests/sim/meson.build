simulation = declare_dependency(
  link_with: static_library(
    'simulation',
    files(
      'agenda.c',
      'calls.c',
      'graph.c',
      'hub.c',
      'hybrid.c',
      'hybrid_scenarios.c',
      'hybrid_truth.c',
      'rest.c',
      'scenarios.c',
      'traffic.c',
      'world.c',
    ),
    dependencies: engines,
  ),
  include_directories: '.',
  dependencies: engines,
)

simulator_main = files('main.c')
