#include "lib/channel/openflow_error_codec.h"

#define BUNDLE_FAILED 17
#define ONF_FIRST_BUNDLE_CODE 2300

struct error_code {
    uint16_t type;
    uint16_t code;
};

#define NAME_ROW(name, type, code) [REFUSED_##name] = #name,
static const char *const names[] = {OPENFLOW_ERRORS(NAME_ROW)};

#define CODE_ROW(name, type, code) [REFUSED_##name] = {type, code},
static const struct error_code codes_in_1_4[] = {OPENFLOW_ERRORS(CODE_ROW)};

/* Table features are the only properties that OpenFlow 1.3 reads. */
static struct error_code code_in_1_3(enum openflow_error of_error)
{
    struct error_code code = codes_in_1_4[of_error];

    switch (of_error) {
    case REFUSED_INSTRUCTION_REPEATED:
        return codes_in_1_4[REFUSED_INSTRUCTION_UNSUPPORTED];
    case REFUSED_PROPERTY_BAD_TYPE:
    case REFUSED_PROPERTY_BAD_EXPERIMENTER:
        return (struct error_code){13, 2};
    case REFUSED_PROPERTY_BAD_LENGTH:
        return (struct error_code){13, 3};
    case REFUSED_PROPERTY_BAD_VALUE:
        return (struct error_code){13, 4};
    default:
        if (code.type == BUNDLE_FAILED)
            return (struct error_code){OFP_EXPERIMENTER, ONF_FIRST_BUNDLE_CODE + code.code};
        return code;
    }
}

/* OpenFlow 1.0.2, 5.4.4. Up to code 8, its first three types are those of later versions. */
static struct error_code code_in_1_0(enum openflow_error of_error)
{
    struct error_code code = codes_in_1_4[of_error];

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
        return codes_in_1_4[REFUSED_REQUEST_BAD_LENGTH];
    default:
        if (code.type <= 2 && code.code <= 8)
            return code;
        return code.type == 2 ? codes_in_1_4[REFUSED_ACTION_BAD_ARGUMENT]
                              : (struct error_code){1, 5}; /* EPERM */
    }
}

void openflow_error_write(struct writer *writer, uint8_t version, uint32_t xid, enum openflow_error of_error)
{
    struct error_code code = codes_in_1_4[of_error];

    if (version < OFP_VERSION_1_4)
        code = version == OFP_VERSION_1_0 ? code_in_1_0(of_error) : code_in_1_3(of_error);
    write_header(writer, version, OFPT_ERROR, xid);
    write_u16(writer, code.type);
    write_u16(writer, code.code);
    if (code.type == OFP_EXPERIMENTER)
        write_u32(writer, ONF_EXPERIMENTER_ID);
}

const char *openflow_error_name(enum openflow_error of_error)
{
    return names[of_error];
}
