model_nic_sources = files('model_api.c', 'model_frame.c', 'model_rule.c')
model_nic_link_args = []
foreach name : [
  'rte_eth_dev_close',
  'rte_eth_dev_info_get',
  'rte_eth_dev_set_link_down',
  'rte_eth_dev_set_link_up',
  'rte_eth_dev_start',
  'rte_eth_rx_metadata_negotiate',
  'rte_flow_create',
  'rte_flow_destroy',
  'rte_flow_flush',
  'rte_flow_pick_transfer_proxy',
  'rte_flow_query',
  'rte_flow_validate',
]
  model_nic_link_args += '-Wl,--wrap=' + name
endforeach
