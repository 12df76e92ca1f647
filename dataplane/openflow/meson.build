subdir('codec')
subdir('server')
subdir('text')
