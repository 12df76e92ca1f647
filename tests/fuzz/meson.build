# libFuzzer targets, built with -Dfuzz=true. scripts/fuzz sets the rest.

# What each group of files replaces with WRAP().
wrapped = {
  'host': ['listener_close', 'listener_open'],
  'switch': [
    'device_dpdk_open',
    'device_tap_open',
    'eal_start',
    'eal_stop',
    'link_monitor_close',
    'link_monitor_open',
    'link_monitor_query',
    'link_monitor_set_up',
    'link_monitor_speed_mbps',
    'tree_job_is_done',
  ],
}
wrap = {}
foreach group, names : wrapped
  wrap += {group: '-Wl,--wrap=' + ',--wrap='.join(names)}
endforeach

fuzz_script = declare_dependency(
  link_whole: static_library('script', 'script.c', dependencies: runtime),
  link_args: '-fsanitize=fuzzer',
  dependencies: runtime,
)
fuzz_host = declare_dependency(
  link_whole: static_library('host', 'host.c', dependencies: runtime),
  link_args: wrap['host'],
  dependencies: fuzz_script,
)
fuzz_switch = declare_dependency(
  link_whole: static_library('switch', 'devices.c', 'mbufs.c', 'round_trip.c', 'switch.c', dependencies: dataplane),
  link_args: wrap['switch'],
  dependencies: [fuzz_host, dataplane],
)

foreach name, version : {'10': '1_0', '13': '1_3', '14': '1_4'}
  executable(
    'openflow' + name,
    'fuzz_openflow.c',
    c_args: '-DVERSION=OFP_VERSION_' + version,
    link_args: '-Wl,--wrap=request_serve',
    dependencies: fuzz_switch,
  )
endforeach
executable('frames', 'fuzz_frames.c', dependencies: fuzz_switch)

# knit-root's own files are in no library.
fuzz_root = declare_dependency(
  link_with: static_library('root', root_sources, include_directories: '../../agents/root', dependencies: [box, channel]),
  dependencies: [box, channel],
)

executable(
  'text',
  'fuzz_text.c',
  link_args: '-Wl,--wrap=link_monitor_is_bridge,--wrap=text_read_file',
  dependencies: [fuzz_switch, fuzz_root],
)
executable('bfd', 'fuzz_bfd.c', dependencies: [fuzz_script, engines])
executable('etdp', 'fuzz_etdp.c', dependencies: [fuzz_script, simulation, fuzz_root])
executable('hddp', 'fuzz_hddp.c', link_args: '-Wl,--wrap=mac_random', dependencies: [fuzz_host, fuzz_root])
