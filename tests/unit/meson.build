support = static_library('support', 'support.c', dependencies: [dataplane, cmocka])

foreach name : ['classifier', 'frames', 'pipeline', 'rates', 'tables', 'transactions']
  program = executable('test_' + name, 'test_@0@.c'.format(name), link_with: support, dependencies: [dataplane, cmocka])
  test(name, program, timeout: 600)
endforeach
