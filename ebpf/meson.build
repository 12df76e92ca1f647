libbpf = dependency('libbpf', version: '>= 1.0', required: get_option('ebpf'), include_type: 'system')
clang = find_program('clang', native: true, required: get_option('ebpf'))
has_ebpf = libbpf.found() and clang.found()
ebpf_images = {}

if has_ebpf
  # Debian keeps the kernel's asm/ headers in a folder for each architecture.
  multiarch = run_command(clang, '-print-multiarch', check: false).stdout().strip()
  foreach name, options : {'bridge_filter': [], 'offload': ['-ffreestanding', '-mcpu=v3']}
    object = custom_target(
      input: name + '.c',
      output: name + '.bpf.o',
      depfile: name + '.d',
      command: [
        clang, '-target', host_machine.endian() == 'big' ? 'bpfeb' : 'bpfel', '-O2', '-g', '-Wall', '-Wextra',
        '-fno-strict-aliasing', options, '-I', meson.project_source_root() / 'include',
        '-idirafter', libbpf.get_variable('includedir'), '-idirafter', '/usr/include' / multiarch,
        '-MD', '-MF', '@DEPFILE@', '-c', '@INPUT@', '-o', '@OUTPUT@',
      ],
    )
    image = custom_target(
      input: object,
      output: name + '_image.h',
      command: [embed, '@OUTPUT@', name + '_image', '@INPUT@'],
    )
    ebpf_images += {name: image}
  endforeach
endif
