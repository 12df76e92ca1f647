foreach name : ['agents', 'hddp', 'hddp_networks']
  test(name, executable('test_' + name, 'test_@0@.c'.format(name), dependencies: [simulation, cmocka]), timeout: 600)
endforeach

if not builds_all
  subdir_done()
endif

test('registry', executable('test_registry', 'test_registry.c', registry_sources, dependencies: [runtime, cmocka]))
test('graph', executable('test_graph', 'test_graph.c', dependencies: [agent, cmocka]))

support = static_library('support', 'rig.c', 'samples.c', 'support.c', dependencies: [dataplane, cmocka])

foreach name : ['bench', 'classifier', 'codecs', 'frames', 'paths', 'pipeline', 'placement', 'planner', 'planner_growth', 'rates', 'selection', 'state', 'tables', 'tasks', 'transactions', 'translator', 'workers']
  program = executable('test_' + name, 'test_@0@.c'.format(name), link_with: support, dependencies: [bench, cmocka])
  test(name, program, timeout: 600)
endforeach
