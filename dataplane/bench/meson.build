bench_archive = static_library(
  'bench',
  files('histogram.c', 'plan.c', 'progress.c', 'report.c', 'search.c', 'traffic.c', 'trial.c'),
  dependencies: [dataplane, dependency('libpcap')],
)

bench = declare_dependency(link_with: bench_archive, dependencies: dataplane)

bench_main = files('main.c')
