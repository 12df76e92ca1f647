/* Why a controller's request was refused. Functions that serve requests return one of these, and have
 * changed nothing unless it is ACCEPTED. Each row has the OpenFlow 1.5 error type and code, or NX and
 * Nicira's code. */
#pragma once

/* clang-format off */
#define OPENFLOW_ERRORS(ROW) \
    ROW(HELLO_INCOMPATIBLE,             0,  0) \
    ROW(HELLO_TOO_MANY_CONNECTIONS,     0,  1) \
    ROW(REQUEST_BAD_VERSION,            1,  0) \
    ROW(REQUEST_BAD_TYPE,               1,  1) \
    ROW(REQUEST_BAD_MULTIPART,          1,  2) \
    ROW(REQUEST_BAD_EXPERIMENTER,       1,  3) \
    ROW(REQUEST_BAD_EXPERIMENTER_TYPE,  1,  4) \
    ROW(REQUEST_IN_FORCE_BUT_UNSTORED,  1,  5) \
    ROW(REQUEST_BAD_LENGTH,             1,  6) \
    ROW(REQUEST_BUFFER_EMPTY,           1,  7) \
    ROW(REQUEST_BUFFER_UNKNOWN,         1,  8) \
    ROW(REQUEST_BAD_TABLE,              1,  9) \
    ROW(REQUEST_IS_SLAVE,               1, 10) \
    ROW(REQUEST_BAD_PORT,               1, 11) \
    ROW(REQUEST_BAD_PACKET,             1, 12) \
    ROW(REQUEST_BAD_FORMAT,              1,  5) \
    ROW(REQUEST_FOREIGN_CONTINUATION,   NX, 35) \
    ROW(REQUEST_BAD_SCHEDULE,            1, 16) \
    ROW(REQUEST_MULTIPART_OVERFLOW,     1, 13) \
    ROW(REQUEST_PIPELINE_FIELDS_ONLY,   1, 17) \
    ROW(ACTION_BAD_TYPE,                2,  0) \
    ROW(ACTION_NOT_IN_SET,              2,  0) \
    ROW(ACTION_BAD_LENGTH,              2,  1) \
    ROW(ACTION_BAD_EXPERIMENTER,        2,  2) \
    ROW(ACTION_INCOMPLETE_DUMP,         2,  2) \
    ROW(ACTION_BAD_EXPERIMENTER_TYPE,   2,  3) \
    ROW(ACTION_BAD_PORT,                2,  4) \
    ROW(ACTION_BAD_ARGUMENT,            2,  5) \
    ROW(ACTION_BAD_CONJUNCTION,        NX, 15) \
    ROW(ACTION_TOO_MANY,                2,  7) \
    ROW(ACTION_BAD_QUEUE,               2,  8) \
    ROW(ACTION_BAD_GROUP,               2,  9) \
    ROW(ACTION_MATCH_INCONSISTENT,      2, 10) \
    ROW(ACTION_BAD_SET_TYPE,            2, 13) \
    ROW(ACTION_BAD_SET_LENGTH,          2, 14) \
    ROW(ACTION_BAD_SET_ARGUMENT,        2, 15) \
    ROW(INSTRUCTION_UNKNOWN,            3,  0) \
    ROW(INSTRUCTION_UNSUPPORTED,        3,  1) \
    ROW(INSTRUCTION_BAD_TABLE,          3,  2) \
    ROW(INSTRUCTION_BAD_EXPERIMENTER,   3,  5) \
    ROW(INSTRUCTION_BAD_LENGTH,         3,  7) \
    ROW(INSTRUCTION_REPEATED,           3,  9) \
    ROW(MATCH_BAD_TYPE,                 4,  0) \
    ROW(MATCH_BAD_LENGTH,               4,  1) \
    ROW(MATCH_BAD_WILDCARDS,            4,  5) \
    ROW(MATCH_BAD_FIELD,                4,  6) \
    ROW(MATCH_BAD_VALUE,                4,  7) \
    ROW(MATCH_BAD_MASK,                 4,  8) \
    ROW(MATCH_BAD_PREREQUISITE,         4,  9) \
    ROW(MATCH_DUPLICATE_FIELD,          4, 10) \
    ROW(MATCH_COOKIE_IN_ADDITION,       NX,  2) \
    ROW(FLOW_TABLE_FULL,                5,  1) \
    ROW(FLOW_NO_MEMORY,                 5,  1) \
    ROW(FLOW_CANNOT_STORE,              5,  1) \
    ROW(FLOW_BAD_TABLE,                 5,  2) \
    ROW(FLOW_OVERLAP,                   5,  3) \
    ROW(FLOW_EMERGENCY,                 5,  4) \
    ROW(FLOW_BAD_COMMAND,               5,  6) \
    ROW(FLOW_BAD_FLAGS,                 5,  7) \
    ROW(GROUP_EXISTS,                   6,  0) \
    ROW(GROUP_INVALID,                  6,  1) \
    ROW(GROUP_OUT_OF_GROUPS,            6,  3) \
    ROW(GROUP_NO_MEMORY,                6,  3) \
    ROW(GROUP_CANNOT_STORE,             6,  3) \
    ROW(GROUP_OUT_OF_BUCKETS,           6,  4) \
    ROW(GROUP_CHAIN_TOO_LARGE,          6,  5) \
    ROW(GROUP_LOOP,                     6,  7) \
    ROW(GROUP_UNKNOWN,                  6,  8) \
    ROW(GROUP_IN_USE_BY_GROUP,          6,  9) \
    ROW(GROUP_BAD_TYPE,                 6, 10) \
    ROW(GROUP_BAD_COMMAND,              6, 11) \
    ROW(GROUP_BAD_BUCKET,               6, 12) \
    ROW(GROUP_BAD_WATCH,                6, 13) \
    ROW(GROUP_UNKNOWN_BUCKET,           6, 15) \
    ROW(GROUP_BUCKET_EXISTS,            6, 16) \
    ROW(PORT_BAD_PORT,                  7,  0) \
    ROW(PORT_BAD_ADDRESS,               7,  1) \
    ROW(PORT_BAD_CONFIG,                7,  2) \
    ROW(PORT_BAD_ADVERTISE,             7,  3) \
    ROW(PORT_NOT_PERMITTED,             7,  4) \
    ROW(TABLE_BAD_TABLE,                8,  0) \
    ROW(TABLE_BAD_CONFIG,               8,  1) \
    ROW(QUEUE_BAD_PORT,                 9,  0) \
    ROW(QUEUE_BAD_QUEUE,                9,  1) \
    ROW(CONFIG_BAD_FLAGS,              10,  0) \
    ROW(CONFIG_BAD_LENGTH,             10,  1) \
    ROW(ROLE_STALE,                    11,  0) \
    ROW(ROLE_BAD_ROLE,                 11,  2) \
    ROW(ROLE_ID_IN_USE,                 11,  4) \
    ROW(METER_EXISTS,                  12,  1) \
    ROW(METER_INVALID,                 12,  2) \
    ROW(METER_UNKNOWN,                 12,  3) \
    ROW(METER_BAD_COMMAND,             12,  4) \
    ROW(METER_BAD_FLAGS,               12,  5) \
    ROW(METER_BAD_RATE,                12,  6) \
    ROW(METER_BAD_BAND,                12,  8) \
    ROW(METER_OUT_OF_METERS,           12, 10) \
    ROW(METER_NO_MEMORY,               12, 10) \
    ROW(METER_CANNOT_STORE,            12, 10) \
    ROW(METER_OUT_OF_BANDS,            12, 11) \
    ROW(FEATURES_BAD_TABLE,            13,  0) \
    ROW(FEATURES_NOT_INGRESS,           13,  8) \
    ROW(FEATURES_BAD_COMMAND,           13,  9) \
    ROW(PROPERTY_BAD_TYPE,             14,  0) \
    ROW(PROPERTY_BAD_LENGTH,           14,  1) \
    ROW(PROPERTY_BAD_VALUE,            14,  2) \
    ROW(PROPERTY_REPEATED,             14,  4) \
    ROW(PROPERTY_BAD_EXPERIMENTER,     14,  5) \
    ROW(PROPERTY_BAD_EXPERIMENTER_TYPE, 14, 6) \
    ROW(ASYNC_INVALID,                 15,  0) \
    ROW(ASYNC_UNSUPPORTED,              15,  1) \
    ROW(MONITOR_TOO_MANY,              16,  0) \
    ROW(MONITOR_EXISTS,                16,  1) \
    ROW(MONITOR_UNKNOWN,               16,  3) \
    ROW(MONITOR_BAD_COMMAND,           16,  4) \
    ROW(MONITOR_BAD_FLAGS,             16,  5) \
    ROW(MONITOR_BAD_TABLE,             16,  6) \
    ROW(BUNDLE_BAD_ID,                 17,  2) \
    ROW(BUNDLE_CLOSED,                 17,  4) \
    ROW(BUNDLE_OUT_OF_BUNDLES,         17,  5) \
    ROW(BUNDLE_BAD_TYPE,               17,  6) \
    ROW(BUNDLE_BAD_FLAGS,              17,  7) \
    ROW(BUNDLE_BAD_LENGTH,             17,  8) \
    ROW(BUNDLE_BAD_XID,                17,  9) \
    ROW(BUNDLE_UNSUPPORTED,            17, 10) \
    ROW(BUNDLE_TOO_MANY,               17, 12) \
    ROW(BUNDLE_FAILED,                 17, 13) \
    ROW(BUNDLE_CANNOT_SCHEDULE,        17, 16)
/* clang-format on */

#define OPENFLOW_ERROR_CONSTANT(name, type, code) REFUSED_##name,

enum openflow_error {
    ACCEPTED,
    OPENFLOW_ERRORS(OPENFLOW_ERROR_CONSTANT)
};

/* Passes an OpenFlow error on to the caller. */
#define RETURN_IF_REFUSED(call)                 \
    do {                                        \
        enum openflow_error of_error_ = (call); \
        if (of_error_)                          \
            return of_error_;                   \
    } while (0)
