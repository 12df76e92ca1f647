# Nothing here may depend on DPDK.
runtime_includes = include_directories('.', '../include')
runtime_libraries = [
  dependency('inih'),
  dependency('jansson'),
  dependency('libevent_core'),
  dependency('libevent_extra'),
  dependency('libnl-route-3.0', include_type: 'system'),
  dependency('threads'),
]

runtime_archive = static_library(
  'runtime',
  files(
    'runtime/capabilities.c',
    'runtime/config_file.c',
    'runtime/control_socket.c',
    'runtime/coroutine.c',
    'runtime/cpu_list.c',
    'runtime/daemon.c',
    'runtime/dialer.c',
    'runtime/error.c',
    'runtime/escape.c',
    'runtime/hash_set.c',
    'runtime/heap.c',
    'runtime/link_monitor.c',
    'runtime/listener.c',
    'runtime/log.c',
    'runtime/loop_thread.c',
    'runtime/mac.c',
    'runtime/memory.c',
    'runtime/memory_budget.c',
    'runtime/memory_limits.c',
    'runtime/metrics.c',
    'runtime/metrics_server.c',
    'runtime/notify.c',
    'runtime/options.c',
    'runtime/options_given.c',
    'runtime/target.c',
    'runtime/task.c',
    'runtime/text.c',
    'runtime/thread.c',
    'runtime/web_address.c',
    'runtime/web_guests.c',
    'runtime/web_server.c',
  ),
  include_directories: runtime_includes,
  dependencies: runtime_libraries,
)

runtime = declare_dependency(
  link_with: runtime_archive,
  include_directories: runtime_includes,
  dependencies: runtime_libraries,
)

if builds_all
  channel_libraries = [runtime, dependency('libevent_openssl'), dependency('openssl', version: '>= 3.0')]
  channel = declare_dependency(
    link_with: static_library(
      'channel',
      files('channel/channel.c', 'channel/echo_scan.c', 'channel/hello.c', 'channel/refusal_codec.c', 'channel/wire.c', 'runtime/tls.c'),
      dependencies: channel_libraries,
    ),
    dependencies: channel_libraries,
  )
endif

# Loading OpenSSL for one HMAC would take a quarter of the agent's memory.
nettle = dependency('nettle')

# These do no I/O.
engines = declare_dependency(
  link_with: static_library(
    'engines',
    files(
      'bfd/bfd_packet.c',
      'bfd/bfd_session.c',
      'etdp/etdp.c',
      'etdp/etdp_carrier.c',
      'etdp/etdp_frame.c',
      'etdp/etdp_key.c',
      'etdp/etdp_link.c',
      'etdp/etdp_parcel.c',
      'etdp/etdp_record.c',
      'etdp/etdp_reports.c',
      'etdp/etdp_round.c',
      'etdp/etdp_speech.c',
      'etdp/etdp_stream.c',
      'hddp/hddp.c',
      'hddp/hddp_chart.c',
      'hddp/hddp_frame.c',
      'hddp/hddp_hello.c',
      'hddp/hddp_neighbours.c',
      'hddp/hddp_reply.c',
      'hddp/hddp_survey.c',
      'node/claim.c',
      'node/liveness.c',
      'node/node.c',
      'node/uplink.c',
      'root/downlinks.c',
      'root/exchange.c',
      'root/map.c',
      'root/plan.c',
      'root/root.c',
      'root/view.c',
      'shp/shp.c',
    ),
    dependencies: [runtime, nettle],
  ),
  dependencies: [runtime, nettle],
)

agent = declare_dependency(
  link_with: static_library(
    'agent',
    files(
      'node/agent.c',
      'node/agent_metrics.c',
      'node/agent_options.c',
      'node/agent_socket.c',
      'node/agent_status.c',
      'node/hddp_options.c',
      'node/inband.c',
      'node/relay.c',
    ),
    dependencies: engines,
  ),
  dependencies: engines,
)

box = declare_dependency(
  link_with: static_library(
    'box',
    files('node/box.c', 'node/box_ports.c', 'node/box_settings.c'),
    has_ebpf ? ['node/bridge_filter.c', ebpf_images['bridge_filter']] : 'node/bridge_filter_absent.c',
    include_directories: '../ebpf',
    dependencies: [agent, libbpf],
  ),
  dependencies: [agent, libbpf],
)

agent_main = files('node/main.c')
