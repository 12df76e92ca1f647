# libFuzzer targets, built with -Dfuzz=true. scripts/fuzz sets the rest.

# The harness's own branches would only mislead the search.
unguided = '-fno-sanitize=fuzzer-no-link'

# Each list of names is what those files replace with WRAP().
wrap = ',--wrap='

fuzz_script = declare_dependency(
  link_whole: static_library('script', 'script.c', c_args: unguided, dependencies: runtime),
  compile_args: unguided,
  link_args: '-fsanitize=fuzzer',
  dependencies: runtime,
)
fuzz_host = declare_dependency(
  link_whole: static_library('host', 'host.c', c_args: unguided, dependencies: runtime),
  link_args: wrap.join('-Wl', 'clock_gettime', 'listener_close', 'listener_open'),
  dependencies: fuzz_script,
)
fuzz_switch = declare_dependency(
  link_whole: static_library(
    'switch',
    files('devices.c', 'disk.c', 'mbufs.c', 'round_trip.c', 'switch.c'),
    c_args: unguided,
    dependencies: dataplane,
  ),
  link_args: wrap.join(
    '-Wl',
    'device_dpdk_open',
    'device_tap_open',
    'device_vhost_open',
    'device_vhost_suits',
    'eal_start',
    'eal_stop',
    'link_monitor_catch_up',
    'link_monitor_close',
    'link_monitor_follow_carrier',
    'link_monitor_open',
    'link_monitor_query',
    'link_monitor_set_mtu',
    'link_monitor_set_up',
    'link_monitor_speed_mbps',
    'loop_thread_start',
    'rte_mempool_walk',
    'state_file_adopt_draft',
    'state_file_append',
    'state_file_close',
    'state_file_drop_draft',
    'state_file_open',
    'state_file_read',
    'state_file_reserve',
    'state_file_room',
    'state_file_set_aside',
    'state_file_start_draft',
    'state_file_write_draft',
    'state_writer_begin',
    'state_writer_collect',
    'state_writer_start',
    'state_writer_stop',
    'tree_job_is_done',
    'virtual_mac_for_local_port',
    'virtual_mac_for_tap',
  ),
  dependencies: [fuzz_host, dataplane],
)

# knit-root's own files are in no library.
fuzz_root = declare_dependency(
  link_with: static_library(
    'root',
    root_sources,
    include_directories: '../../agents/root',
    dependencies: [box, channel],
  ),
  dependencies: [box, channel],
)

foreach name, version : {'10': '1_0', '13': '1_3', '14': '1_4', '15': '1_5'}
  executable(
    'openflow' + name,
    'fuzz_openflow.c',
    c_args: '-DVERSION=OFP_VERSION_' + version,
    link_args: wrap.join('-Wl', 'request_serve'),
    dependencies: fuzz_switch,
  )
endforeach
executable('frames', 'fuzz_frames.c', dependencies: fuzz_switch)
executable('offloads', 'fuzz_offloads.c', dependencies: fuzz_switch)
executable(
  'text',
  'fuzz_text.c',
  link_args: wrap.join('-Wl', 'daemon_reload', 'link_monitor_is_bridge', 'text_read_file'),
  dependencies: [fuzz_switch, fuzz_root],
)
executable('state', 'fuzz_state.c', dependencies: fuzz_switch)
executable('registry', 'fuzz_registry.c', dependencies: [fuzz_script, fuzz_root])
executable('bfd', 'fuzz_bfd.c', dependencies: [fuzz_script, engines])
executable('lldp', 'fuzz_lldp.c', dependencies: [fuzz_script, engines])
executable('etdp', 'fuzz_etdp.c', dependencies: [fuzz_script, simulation, fuzz_root])
executable('hddp', 'fuzz_hddp.c', link_args: wrap.join('-Wl', 'mac_random'), dependencies: [fuzz_host, fuzz_root])
executable('metrics', 'fuzz_metrics.c', dependencies: [fuzz_script, fuzz_root])
