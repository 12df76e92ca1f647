#include "lib/channel/openflow_error_codec.h"

#include <knit/util.h>

#define GROUP_MOD_FAILED 6
#define ASYNC_CONFIG_FAILED 15
#define BUNDLE_FAILED 17
#define ONF_FIRST_BUNDLE_CODE 2300
#define ONF_FIRST_ASYNC_CODE 2370
#define NXET_VENDOR 0xb0c2 /* the type that wraps Nicira's errors in OpenFlow 1.0 */

/* As types, which both are OFP_EXPERIMENTER on the wire. */
#define NX NX_EXPERIMENTER_ID
#define ONF ONF_EXPERIMENTER_ID

struct error_code {
    uint32_t type;
    uint16_t code;
};

#define NAME_ROW(name, type, code) [REFUSED_##name] = #name,
static const char *const names[] = {OPENFLOW_ERRORS(NAME_ROW)};

#define CODE_ROW(name, type, code) [REFUSED_##name] = {type, code},
static const struct error_code codes[] = {OPENFLOW_ERRORS(CODE_ROW)};

static const struct error_code not_permitted = {1, 5};

/* What Open vSwitch sends for errors that OpenFlow 1.0 lacks. Those of groups keep their numbers. */
static const struct error_code nicira_codes_in_1_0[ARRAY_SIZE(codes)] = {
    [REFUSED_REQUEST_BAD_TABLE] = {1, 512},
    [REFUSED_REQUEST_BAD_PORT] = {1, 514},
    [REFUSED_REQUEST_FOREIGN_CONTINUATION] = {1, 534},
    [REFUSED_ACTION_BAD_GROUP] = {2, 9},
    [REFUSED_ACTION_MATCH_INCONSISTENT] = {1, 522},
    [REFUSED_ACTION_BAD_SET_TYPE] = {1, 523},
    [REFUSED_ACTION_BAD_SET_LENGTH] = {1, 524},
    [REFUSED_ACTION_BAD_SET_ARGUMENT] = {1, 525},
    [REFUSED_ACTION_BAD_CONJUNCTION] = {2, 526},
    [REFUSED_MATCH_COOKIE_IN_ADDITION] = {1, 256},
    [REFUSED_MATCH_BAD_VALUE] = {1, 258},
    [REFUSED_MATCH_BAD_MASK] = {1, 259},
    [REFUSED_MATCH_BAD_PREREQUISITE] = {1, 260},
    [REFUSED_MATCH_DUPLICATE_FIELD] = {1, 261},
    [REFUSED_MATCH_BAD_WILDCARDS] = {1, 262},
    [REFUSED_MATCH_BAD_FIELD] = {0, 263},
    [REFUSED_FLOW_BAD_TABLE] = {5, 257},
    [REFUSED_FLOW_BAD_FLAGS] = {3, 258},
    [REFUSED_ROLE_BAD_ROLE] = {1, 513},
    [REFUSED_PROPERTY_BAD_TYPE] = {13, 2},
    [REFUSED_PROPERTY_BAD_LENGTH] = {13, 3},
    [REFUSED_PROPERTY_BAD_VALUE] = {13, 4},
    [REFUSED_PROPERTY_REPEATED] = {14, 4},
    [REFUSED_PROPERTY_BAD_EXPERIMENTER] = {14, 5},
    [REFUSED_PROPERTY_BAD_EXPERIMENTER_TYPE] = {14, 6},
    [REFUSED_MONITOR_EXISTS] = {1, 517},
    [REFUSED_MONITOR_BAD_FLAGS] = {1, 518},
    [REFUSED_MONITOR_UNKNOWN] = {1, 519},
    [REFUSED_MONITOR_BAD_TABLE] = {1, 512},
};

/* OpenFlow 1.3 has errors for properties only among those for table features. */
static struct error_code code_in_1_3(enum openflow_error of_error)
{
    struct error_code code = codes[of_error];

    switch (of_error) {
    case REFUSED_INSTRUCTION_REPEATED:
        return codes[REFUSED_INSTRUCTION_UNSUPPORTED];
    case REFUSED_PROPERTY_BAD_TYPE:
    case REFUSED_PROPERTY_BAD_EXPERIMENTER:
        return (struct error_code){13, 2};
    case REFUSED_PROPERTY_BAD_LENGTH:
        return (struct error_code){13, 3};
    case REFUSED_PROPERTY_BAD_VALUE:
        return (struct error_code){13, 4};
    case REFUSED_MONITOR_EXISTS:
        return (struct error_code){NX, 6};
    case REFUSED_MONITOR_BAD_FLAGS:
        return (struct error_code){NX, 7};
    case REFUSED_MONITOR_UNKNOWN:
        return (struct error_code){NX, 8};
    case REFUSED_MONITOR_BAD_TABLE:
        return codes[REFUSED_REQUEST_BAD_TABLE];
    case REFUSED_MONITOR_TOO_MANY:
        return not_permitted;
    default:
        if (code.type == BUNDLE_FAILED)
            return (struct error_code){ONF, ONF_FIRST_BUNDLE_CODE + code.code};
        if (code.type == ASYNC_CONFIG_FAILED)
            return (struct error_code){ONF, ONF_FIRST_ASYNC_CODE + code.code};
        return code;
    }
}

/* OpenFlow 1.0.2, 5.4.4. Up to code 8, its first three types are those of later versions. */
static struct error_code code_in_1_0(enum openflow_error of_error)
{
    struct error_code code = codes[of_error];

    switch (of_error) {
    case REFUSED_FLOW_TABLE_FULL:
    case REFUSED_FLOW_NO_MEMORY:
    case REFUSED_FLOW_CANNOT_STORE:
        return (struct error_code){3, 0};
    case REFUSED_FLOW_OVERLAP:
        return (struct error_code){3, 1};
    case REFUSED_FLOW_EMERGENCY: /* with a time-out */
        return (struct error_code){3, 3};
    case REFUSED_FLOW_BAD_COMMAND:
        return (struct error_code){3, 4};
    case REFUSED_FLOW_BAD_TABLE:
    case REFUSED_FLOW_BAD_FLAGS:
    case REFUSED_MATCH_BAD_VALUE:
        return (struct error_code){3, 5};
    case REFUSED_PORT_BAD_PORT:
    case REFUSED_PORT_BAD_ADDRESS:
        return (struct error_code){4, code.code};
    case REFUSED_QUEUE_BAD_PORT:
    case REFUSED_QUEUE_BAD_QUEUE:
        return (struct error_code){5, code.code};
    case REFUSED_REQUEST_BAD_PACKET:
    case REFUSED_MATCH_BAD_LENGTH:
        return codes[REFUSED_REQUEST_BAD_LENGTH];
    default:
        if (code.type <= 2 && code.code <= 8)
            return code;
        return code.type == 2 ? codes[REFUSED_ACTION_BAD_ARGUMENT] : not_permitted;
    }
}

/* Writes nothing, and is false, if Nicira has no code for it. */
static bool write_nicira_1_0(struct writer *writer, enum openflow_error of_error)
{
    struct error_code code =
        codes[of_error].type == GROUP_MOD_FAILED ? codes[of_error] : nicira_codes_in_1_0[of_error];

    if (!code.type && !code.code)
        return false;
    write_u16(writer, NXET_VENDOR);
    write_u16(writer, 0);
    write_u32(writer, NX_EXPERIMENTER_ID);
    write_u16(writer, code.type);
    write_u16(writer, code.code);
    return true;
}

void openflow_error_write(struct writer *writer, uint8_t version, uint32_t xid, enum openflow_error of_error,
                          bool is_for_extension)
{
    struct error_code code;

    if (of_error == REFUSED_REQUEST_PIPELINE_FIELDS_ONLY && version < OFP_VERSION_1_5)
        of_error = REFUSED_MATCH_BAD_FIELD;
    code = codes[of_error];
    write_header(writer, version, OFPT_ERROR, xid);
    /* In OpenFlow 1.0, only Nicira's actions can cause these. */
    is_for_extension |= code.type == NX || of_error == REFUSED_ACTION_BAD_GROUP;
    if (version == OFP_VERSION_1_0 && is_for_extension && write_nicira_1_0(writer, of_error))
        return;
    if (version < OFP_VERSION_1_4)
        code = version == OFP_VERSION_1_0 ? code_in_1_0(of_error) : code_in_1_3(of_error);
    write_u16(writer, code.type == NX || code.type == ONF ? OFP_EXPERIMENTER : code.type);
    write_u16(writer, code.code);
    if (code.type == NX || code.type == ONF)
        write_u32(writer, code.type);
}

const char *openflow_error_name(enum openflow_error of_error)
{
    return names[of_error];
}
