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
    'lib/capabilities.c',
    'lib/config_file.c',
    'lib/control_remote.c',
    'lib/control_socket.c',
    'lib/coroutine.c',
    'lib/cpu_list.c',
    'lib/daemon.c',
    'lib/dialer.c',
    'lib/error.c',
    'lib/escape.c',
    'lib/hash_set.c',
    'lib/heap.c',
    'lib/ip_address.c',
    'lib/link_monitor.c',
    'lib/listener.c',
    'lib/log.c',
    'lib/log_command.c',
    'lib/log_ring.c',
    'lib/loop_thread.c',
    'lib/mac.c',
    'lib/memory.c',
    'lib/memory_budget.c',
    'lib/memory_limits.c',
    'lib/metrics.c',
    'lib/metrics_json.c',
    'lib/metrics_server.c',
    'lib/netlink_dump.c',
    'lib/notify.c',
    'lib/options.c',
    'lib/options_given.c',
    'lib/target.c',
    'lib/task.c',
    'lib/text.c',
    'lib/thread.c',
    'lib/web_address.c',
    'lib/web_guests.c',
    'lib/web_server.c',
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
      files(
        'lib/channel/channel.c',
        'lib/channel/echo_scan.c',
        'lib/channel/hello.c',
        'lib/channel/openflow_error_codec.c',
        'lib/channel/wire.c',
        'lib/tls.c',
      ),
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
      'node/attached.c',
      'node/claim.c',
      'node/command_streams.c',
      'node/liveness.c',
      'node/node.c',
      'node/node_description.c',
      'node/segment.c',
      'node/uplink.c',
      'protocols/attached_device.c',
      'protocols/bfd/bfd_auth.c',
      'protocols/bfd/bfd_ipv6.c',
      'protocols/bfd/bfd_keys.c',
      'protocols/bfd/bfd_packet.c',
      'protocols/bfd/bfd_session.c',
      'protocols/etdp/etdp.c',
      'protocols/etdp/etdp_carrier.c',
      'protocols/etdp/etdp_details.c',
      'protocols/etdp/etdp_frame.c',
      'protocols/etdp/etdp_key.c',
      'protocols/etdp/etdp_link.c',
      'protocols/etdp/etdp_output.c',
      'protocols/etdp/etdp_record.c',
      'protocols/etdp/etdp_rekey.c',
      'protocols/etdp/etdp_reports.c',
      'protocols/etdp/etdp_round.c',
      'protocols/etdp/etdp_routed_message.c',
      'protocols/etdp/etdp_stream.c',
      'protocols/etdp/etdp_transmit.c',
      'protocols/hddp/hddp.c',
      'protocols/hddp/hddp_chart.c',
      'protocols/hddp/hddp_chart_notes.c',
      'protocols/hddp/hddp_frame.c',
      'protocols/hddp/hddp_hello.c',
      'protocols/hddp/hddp_inventory.c',
      'protocols/hddp/hddp_keys.c',
      'protocols/hddp/hddp_neighbours.c',
      'protocols/hddp/hddp_notes.c',
      'protocols/hddp/hddp_reply.c',
      'protocols/hddp/hddp_report.c',
      'protocols/hddp/hddp_survey.c',
      'protocols/lldp/lldp.c',
      'protocols/lldp/lldp_frame.c',
      'protocols/shp/shp.c',
      'root/command_route.c',
      'root/downlinks.c',
      'root/exchange.c',
      'root/map.c',
      'root/plan.c',
      'root/root.c',
      'root/view.c',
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
      'node/agent_log.c',
      'node/agent_metrics.c',
      'node/agent_options.c',
      'node/agent_socket.c',
      'node/agent_status.c',
      'node/attached_status.c',
      'node/bfd_options.c',
      'node/bfd_settings.c',
      'node/bfd_status.c',
      'node/default_id.c',
      'node/drain_command.c',
      'node/hddp_options.c',
      'node/host_monitor.c',
      'node/inband.c',
      'node/key_command.c',
      'node/qdisc_bypass.c',
      'node/qdisc_watch.c',
      'node/relay.c',
      'node/remote_commands.c',
      'node/sensors.c',
      'node/tunnels.c',
      'root/graph.c',
      'root/graph_compare.c',
      'root/graph_index.c',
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
