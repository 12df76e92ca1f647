dataplane_sources += files(
  'capture_command.c',
  'command_context.c',
  'commands.c',
  'offload_status.c',
  'packet_accounting.c',
  'port_commands.c',
  'reload.c',
  'status.c',
  'switch_metrics.c',
  'switch_options.c',
  'table_commands.c',
  'table_dumps.c',
  'trace.c',
  'trace_command.c',
  'worker_commands.c',
)

knitd_main = files('main.c')
