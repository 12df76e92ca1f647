subjects = {}
foreach program : daemons + tools
  subjects += {program.name(): ['--program', program]}
endforeach
foreach name, module : commands
  subjects += {name: ['--module', module]}
endforeach

foreach name, subject : subjects
  section = name == 'knitctl' or name in commands ? '1' : '8'
  pages += custom_target(
    input: '@0@.@1@.in'.format(name, section),
    output: '@BASENAME@',
    command: [
      python, '-BP', '-m', 'knit.manpage', '@INPUT@', subject, '--set', 'VERSION=' + meson.project_version(),
      '--set', 'DATA=' + prefix / data, '--set', 'DOCS=' + prefix / doc / 'docs',
      '--output', '@OUTPUT@', '--depfile', '@DEPFILE@',
    ],
    env: {'PYTHONPATH': source / 'scripts'},
    depfile: name + '.d',
    depend_files: ['daemon.in', 'lab.in'],
    install: true,
    install_dir: get_option('mandir') / 'man' + section,
  )
endforeach
