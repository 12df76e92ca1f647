/* Numbers of the OpenFlow 1.3.5, 1.4.1 and 1.5.1 wire protocols, under the specifications' names. Those that
 * only OpenFlow 1.0 has stand beside its codecs. */
#pragma once

#define OFP_VERSION_1_0 1
#define OFP_VERSION_1_3 4
#define OFP_VERSION_1_4 5
#define OFP_VERSION_1_5 6
#define OFP_ALL_VERSIONS \
    (1U << OFP_VERSION_1_0 | 1U << OFP_VERSION_1_3 | 1U << OFP_VERSION_1_4 | 1U << OFP_VERSION_1_5)
#define OFP_HEADER_SIZE 8
#define OFP_MAX_MESSAGE_SIZE 65535
#define OFP_MULTIPART_HEADER_SIZE 16
#define OFP_ALIGNMENT 8
#define ONF_EXPERIMENTER_ID 0x4f4e4600

#define NX_EXPERIMENTER_ID 0x00002320
#define NXAST_CONTROLLER 20

#define OFP_NO_BUFFER 0xffffffffU
#define OFPP_RESERVED_BASE 0xffff0000U /* plus a reserved port's 16-bit number */
#define OFPQ_RATE_UNCONFIGURED 0xffff
#define OFPCML_MAX 0xffe5
#define OFPCML_NO_BUFFER 0xffff
#define OFP_DEFAULT_MISS_SEND_LEN 128
#define OFP_EXPERIMENTER 0xffff /* as the type of an action, an instruction or a multipart message */

#define OFP_MAX_PORT_NAME_LEN 16
#define OFP_MAX_TABLE_NAME_LEN 32
#define OFP_DESC_STR_LEN 256
#define OFP_SERIAL_NUM_LEN 32

#define OFPHET_VERSIONBITMAP 1
#define OFPMT_OXM 1
#define OFPXMC_OPENFLOW_BASIC 0x8000
#define OFPXSC_OPENFLOW_BASIC 0x8002
#define OFPCID_UNDEFINED 0
#define OFPMPF_MORE 1
#define OFPP_PROPERTY_ETHERNET 0         /* in port descriptions, port-mods and port statistics alike */
#define OFP_PROPERTY_EXPERIMENTER 0xfffe /* and the next */

enum ofp_type {
    OFPT_HELLO,
    OFPT_ERROR,
    OFPT_ECHO_REQUEST,
    OFPT_ECHO_REPLY,
    OFPT_EXPERIMENTER,
    OFPT_FEATURES_REQUEST,
    OFPT_FEATURES_REPLY,
    OFPT_GET_CONFIG_REQUEST,
    OFPT_GET_CONFIG_REPLY,
    OFPT_SET_CONFIG,
    OFPT_PACKET_IN,
    OFPT_FLOW_REMOVED,
    OFPT_PORT_STATUS,
    OFPT_PACKET_OUT,
    OFPT_FLOW_MOD,
    OFPT_GROUP_MOD,
    OFPT_PORT_MOD,
    OFPT_TABLE_MOD,
    OFPT_MULTIPART_REQUEST,
    OFPT_MULTIPART_REPLY,
    OFPT_BARRIER_REQUEST,
    OFPT_BARRIER_REPLY,
    OFPT_QUEUE_GET_CONFIG_REQUEST,
    OFPT_QUEUE_GET_CONFIG_REPLY,
    OFPT_ROLE_REQUEST,
    OFPT_ROLE_REPLY,
    OFPT_GET_ASYNC_REQUEST,
    OFPT_GET_ASYNC_REPLY,
    OFPT_SET_ASYNC,
    OFPT_METER_MOD,
    OFPT_ROLE_STATUS,
    OFPT_TABLE_STATUS,
    OFPT_REQUESTFORWARD,
    OFPT_BUNDLE_CONTROL,
    OFPT_BUNDLE_ADD_MESSAGE,
};

enum ofp_multipart_type {
    OFPMP_DESC,
    OFPMP_FLOW,
    OFPMP_AGGREGATE,
    OFPMP_TABLE,
    OFPMP_PORT_STATS,
    OFPMP_QUEUE,
    OFPMP_GROUP,
    OFPMP_GROUP_DESC,
    OFPMP_GROUP_FEATURES,
    OFPMP_METER,
    OFPMP_METER_CONFIG,
    OFPMP_METER_FEATURES,
    OFPMP_TABLE_FEATURES,
    OFPMP_PORT_DESC,
    OFPMP_TABLE_DESC,
    OFPMP_QUEUE_DESC,
    OFPMP_FLOW_MONITOR,
    OFPMP_FLOW_STATS, /* OpenFlow 1.5 renames OFPMP_FLOW to OFPMP_FLOW_DESC */
    OFPMP_BUNDLE_FEATURES = 19,
};

enum ofp_capabilities {
    OFPC_FLOW_STATS = 1 << 0,
    OFPC_TABLE_STATS = 1 << 1,
    OFPC_PORT_STATS = 1 << 2,
    OFPC_GROUP_STATS = 1 << 3,
    OFPC_QUEUE_STATS = 1 << 6,
    OFPC_BUNDLES = 1 << 9,
    OFPC_FLOW_MONITORING = 1 << 10,
};

enum ofp_config_flags {
    OFPC_FRAG_NORMAL,
    OFPC_FRAG_DROP,
    OFPC_FRAG_NX_MATCH = 3,
    OFPC_INVALID_TTL_TO_CONTROLLER = 1 << 2, /* before OpenFlow 1.3 */
};

enum ofp_table_config {
    OFPTC_DEPRECATED_MASK = 3,
    OFPTC_EVICTION = 1 << 2,
    OFPTC_VACANCY_EVENTS = 1 << 3,
};

enum ofp_table_features_command {
    OFPTFC_REPLACE,
    OFPTFC_MODIFY,
    OFPTFC_ENABLE,
    OFPTFC_DISABLE,
};

enum ofp_table_feature_flag {
    OFPTFF_INGRESS_TABLE = 1 << 0,
};

enum oxs_ofb_stat_fields {
    OFPXST_OFB_DURATION,
    OFPXST_OFB_IDLE_TIME,
    OFPXST_OFB_FLOW_COUNT = 3,
    OFPXST_OFB_PACKET_COUNT,
    OFPXST_OFB_BYTE_COUNT,
};

enum ofp_table_mod_prop_type {
    OFPTMPT_EVICTION = 2,
    OFPTMPT_VACANCY,
};

enum ofp_table_mod_prop_eviction_flag {
    OFPTMPEF_IMPORTANCE = 1 << 1,
};

enum ofp_table_reason {
    OFPTR_VACANCY_DOWN = 3,
    OFPTR_VACANCY_UP,
};

enum ofp_queue_properties {
    OFPQT_MIN_RATE = 1,
    OFPQT_MAX_RATE,
};

enum ofp_controller_role {
    OFPCR_ROLE_NOCHANGE,
    OFPCR_ROLE_EQUAL,
    OFPCR_ROLE_MASTER,
    OFPCR_ROLE_SLAVE,
};

enum ofp_controller_role_reason {
    OFPCRR_MASTER_REQUEST,
};

enum ofp_requestforward_reason {
    OFPRFR_GROUP_MOD,
    OFPRFR_METER_MOD,
};

enum ofp_bundle_ctrl_type {
    OFPBCT_OPEN_REQUEST = 0, /* each reply has the next number */
    OFPBCT_CLOSE_REQUEST = 2,
    OFPBCT_COMMIT_REQUEST = 4,
    OFPBCT_DISCARD_REQUEST = 6,
};

enum ofp_bundle_flags {
    OFPBF_ATOMIC = 1 << 0,
    OFPBF_ORDERED = 1 << 1,
    OFPBF_TIME = 1 << 2,
};

enum ofp_bundle_feature_flags {
    OFPBF_TIMESTAMP = 1 << 0,
    OFPBF_TIME_SET_SCHED = 1 << 1,
};

/* The ONF's extensions of OpenFlow 1.3: flow monitors (187) and bundles (230). */
enum onf_exp_type {
    ONFST_FLOW_MONITOR = 1870, /* a multipart type */
    ONFT_FLOW_MONITOR_CANCEL = 1870,
    ONFT_FLOW_MONITOR_PAUSED,
    ONFT_FLOW_MONITOR_RESUMED,
    ONF_ET_BUNDLE_CONTROL = 2300,
    ONF_ET_BUNDLE_ADD_MESSAGE,
};

/* Nicira's messages, under Open vSwitch's names. */
enum nx_type {
    NXT_ROLE_REQUEST = 10,
    NXT_ROLE_REPLY,
    NXT_SET_FLOW_FORMAT,
    NXT_FLOW_MOD,
    NXT_FLOW_REMOVED,
    NXT_FLOW_MOD_TABLE_ID,
    NXT_SET_PACKET_IN_FORMAT,
    NXT_PACKET_IN,
    NXT_SET_ASYNC_CONFIG = 19,
    NXT_SET_CONTROLLER_ID,
    NXT_FLOW_MONITOR_CANCEL,
    NXT_FLOW_MONITOR_PAUSED,
    NXT_FLOW_MONITOR_RESUMED,
    NXT_SET_ASYNC_CONFIG2 = 27,
    NXT_RESUME,
    NXT_PACKET_IN2 = 30,
    NXT_GROUP_MOD,
};

enum nx_stats_type {
    NXST_FLOW,
    NXST_AGGREGATE,
    NXST_FLOW_MONITOR,
    NXST_GROUP = 7,
    NXST_GROUP_DESC,
    NXST_GROUP_FEATURES,
};

enum nx_flow_format {
    NXFF_OPENFLOW10,
    NXFF_NXM = 2,
};

enum nx_packet_in_format {
    NXPIF_STANDARD,
    NXPIF_NXT_PACKET_IN,
    NXPIF_NXT_PACKET_IN2,
};

enum ofp_flow_monitor_command {
    OFPFMC_ADD,
    OFPFMC_MODIFY,
    OFPFMC_DELETE,
};

enum ofp_flow_monitor_flags {
    OFPFMF_INITIAL = 1 << 0,
    OFPFMF_ADD = 1 << 1,
    OFPFMF_REMOVED = 1 << 2,
    OFPFMF_MODIFY = 1 << 3,
    OFPFMF_INSTRUCTIONS = 1 << 4,
    OFPFMF_NO_ABBREV = 1 << 5,
    OFPFMF_ONLY_OWN = 1 << 6,
    OFPFMF_ALL = (1 << 7) - 1,
};

enum ofp_flow_update_event {
    OFPFME_INITIAL,
    OFPFME_ADDED,
    OFPFME_REMOVED,
    OFPFME_MODIFIED,
    OFPFME_ABBREV,
    OFPFME_PAUSED,
    OFPFME_RESUMED,
};

enum ofp_port_state {
    OFPPS_LINK_DOWN = 1 << 0,
    OFPPS_LIVE = 1 << 2,
};

enum ofp_port_features {
    OFPPF_10MB_FD = 1 << 1,
    OFPPF_100MB_FD = 1 << 3,
    OFPPF_1GB_FD = 1 << 5,
    OFPPF_10GB_FD = 1 << 6,
    OFPPF_40GB_FD = 1 << 7,
    OFPPF_100GB_FD = 1 << 8,
    OFPPF_1TB_FD = 1 << 9,
    OFPPF_OTHER = 1 << 10,
};

enum ofp_instruction_type {
    OFPIT_GOTO_TABLE = 1,
    OFPIT_WRITE_METADATA,
    OFPIT_WRITE_ACTIONS,
    OFPIT_APPLY_ACTIONS,
    OFPIT_CLEAR_ACTIONS,
    OFPIT_METER,
};

enum ofp_flow_mod_command {
    OFPFC_ADD,
    OFPFC_MODIFY,
    OFPFC_MODIFY_STRICT,
    OFPFC_DELETE,
    OFPFC_DELETE_STRICT,
};

enum ofp_group_mod_command {
    OFPGC_ADD,
    OFPGC_MODIFY,
    OFPGC_DELETE,
    OFPGC_INSERT_BUCKET,
    OFPGC_REMOVE_BUCKET = 5,
    OFPGC_ADD_OR_MODIFY = 0x8000, /* Open vSwitch's */
};

enum ofp_meter_mod_command {
    OFPMC_ADD,
    OFPMC_MODIFY,
    OFPMC_DELETE,
};

enum ofp_meter_feature_flags {
    OFPMFF_ANY_POSITION = 1 << 1,
    OFPMFF_MULTI_LIST = 1 << 2,
};

enum ofp_group_capabilities {
    OFPGFC_SELECT_WEIGHT = 1 << 0,
    OFPGFC_SELECT_LIVENESS = 1 << 1,
    OFPGFC_CHAINING = 1 << 2,
    OFPGFC_CHAINING_CHECKS = 1 << 3,
};

enum ofp_packet_in_reason {
    OFPR_NO_MATCH,
    OFPR_ACTION,
    OFPR_INVALID_TTL,
};

/* Where a property has a twin for the table-miss entry, that is the next number. */
enum ofp_table_feature_prop_type {
    OFPTFPT_INSTRUCTIONS = 0,
    OFPTFPT_NEXT_TABLES = 2,
    OFPTFPT_WRITE_ACTIONS = 4,
    OFPTFPT_APPLY_ACTIONS = 6,
    OFPTFPT_MATCH = 8,
    OFPTFPT_WILDCARDS = 10,
    OFPTFPT_WRITE_SETFIELD = 12,
    OFPTFPT_APPLY_SETFIELD = 14,
    OFPTFPT_WRITE_COPYFIELD = 18,
    OFPTFPT_APPLY_COPYFIELD = 20,
};
