#include "openflow/codec/match_codec.h"

#include <knit/util.h>

#define MATCH_HEADER_SIZE 4

/* Headers of entries that are no fields here. */
#define OXM_OF_PACKET_TYPE 0x80005804
#define NXM_NX_COOKIE 0x00013c08
#define NXM_NX_COOKIE_W 0x00013d10
#define PACKET_TYPE_ETHERNET 0

/* A match that is being read. */
struct reading {
    struct match *match;
    uint64_t *cookie; /* NULL if none may come */
    uint64_t *cookie_mask;
    const uint8_t *physical_port;
    bool has_alias;
    bool is_present[FIELD_COUNT];
    uint8_t n_present;
    uint8_t present[FIELD_COUNT];
};

bool match_fits_version(const struct match *match, uint8_t version)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    for (enum field_id id = FIELD_PBB_ISID; id < FIELD_STANDARD_COUNT; id++) {
        if (!oxm_version_has(version, id) && field_get_from_match(&fields[id], match, value, mask))
            return false;
    }
    return true;
}

static bool tests_any_bit_of(const struct match *match, const struct field *field)
{
    uint8_t bits[FIELD_MAX_SIZE];

    field_full_mask(field, bits);
    for (unsigned i = 0; i < field->size; i++) {
        if (match->mask.bytes[field->key_offset + i] & bits[i])
            return true;
    }
    return false;
}

static enum openflow_error read_field(struct reader *entries, struct reading *reading)
{
    struct oxm oxm;

    RETURN_IF_REFUSED(oxm_read(entries, &oxm));
    reading->has_alias |= oxm.id >= FIELD_FIRST_ALIAS || oxm.id == FIELD_VLAN_TCI;
    if (reading->is_present[oxm.id] || (reading->has_alias && oxm.id != FIELD_IN_PHY_PORT &&
                                        tests_any_bit_of(reading->match, &fields[oxm.id])))
        return REFUSED_MATCH_DUPLICATE_FIELD;
    reading->is_present[oxm.id] = true;
    reading->present[reading->n_present++] = oxm.id;
    if (oxm.id == FIELD_IN_PHY_PORT)
        reading->physical_port = oxm.value;
    else
        field_add_to_match(&fields[oxm.id], reading->match, oxm.value, oxm.mask);
    return ACCEPTED;
}

static enum openflow_error read_cookie(struct reader *entries, struct reading *reading)
{
    const bool has_mask = read_u32(entries) == NXM_NX_COOKIE_W;
    const uint64_t cookie = read_u64(entries);
    const uint64_t mask = has_mask ? read_u64(entries) : UINT64_MAX;

    if (entries->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    if (!reading->cookie)
        return REFUSED_MATCH_BAD_FIELD;
    if (*reading->cookie_mask)
        return REFUSED_MATCH_DUPLICATE_FIELD;
    *reading->cookie = cookie;
    *reading->cookie_mask = mask;
    return cookie & ~mask ? REFUSED_MATCH_BAD_WILDCARDS : ACCEPTED;
}

/* Every packet is an Ethernet frame, so that type narrows nothing. */
static enum openflow_error read_packet_type(struct reader *entries)
{
    read_u32(entries);
    if (read_u32(entries) != PACKET_TYPE_ETHERNET)
        return REFUSED_MATCH_BAD_VALUE;
    return entries->overrun ? REFUSED_MATCH_BAD_LENGTH : ACCEPTED;
}

static enum openflow_error read_entries(struct reader entries, struct reading *reading)
{
    *reading->match = (struct match){0};
    while (entries.left > 0) {
        const uint32_t header = read_u32(&(struct reader){entries.at, entries.left});

        if (header == NXM_NX_COOKIE || header == NXM_NX_COOKIE_W)
            RETURN_IF_REFUSED(read_cookie(&entries, reading));
        else if (header == OXM_OF_PACKET_TYPE)
            RETURN_IF_REFUSED(read_packet_type(&entries));
        else
            RETURN_IF_REFUSED(read_field(&entries, reading));
    }
    return ACCEPTED;
}

/* Afterwards, so that the order of the fields does not matter. */
static enum openflow_error check_prerequisites(const struct reading *reading)
{
    const struct match *match = reading->match;

    for (unsigned i = 0; i < reading->n_present; i++) {
        if (!field_is_allowed_by(&fields[reading->present[i]], match))
            return REFUSED_MATCH_BAD_PREREQUISITE;
    }
    if (!reading->physical_port)
        return ACCEPTED;
    if (!match->mask.in_port)
        return REFUSED_MATCH_BAD_PREREQUISITE;
    return load_be16(reading->physical_port) == be16toh(match->value.in_port) ? ACCEPTED
                                                                              : REFUSED_MATCH_BAD_VALUE;
}

static enum openflow_error read_padded(struct reader *reader, size_t size, size_t padding,
                                       struct reading *reading)
{
    const struct reader entries = read_part(reader, size);

    read_bytes(reader, padding);
    if (reader->overrun)
        return REFUSED_MATCH_BAD_LENGTH;
    RETURN_IF_REFUSED(read_entries(entries, reading));
    return check_prerequisites(reading);
}

enum openflow_error match_read(struct reader *reader, struct match *match)
{
    uint16_t type = read_u16(reader);
    uint16_t length = read_u16(reader);

    if (reader->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (type != OFPMT_OXM)
        return REFUSED_MATCH_BAD_TYPE;
    if (length < MATCH_HEADER_SIZE)
        return REFUSED_MATCH_BAD_LENGTH;
    return read_padded(reader, length - MATCH_HEADER_SIZE, roundup(length, OFP_ALIGNMENT) - length,
                       &(struct reading){match});
}

enum openflow_error match_read_nxm(struct reader *reader, size_t size, struct match *match, uint64_t *cookie,
                                   uint64_t *cookie_mask)
{
    if (reader->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (cookie)
        *cookie = *cookie_mask = 0;
    return read_padded(reader, size, roundup(size, OFP_ALIGNMENT) - size,
                       &(struct reading){match, cookie, cookie_mask});
}

static bool is_context(enum field_id id)
{
    return fields[id].layer == LAYER_PIPELINE && id != FIELD_CONJ_ID && id != FIELD_ACTSET_OUTPUT;
}

enum openflow_error match_read_context(struct reader entries, struct flow_key *context)
{
    struct match match;
    struct reading reading = {&match};

    RETURN_IF_REFUSED(read_entries(entries, &reading));
    for (unsigned i = 0; i < reading.n_present; i++) {
        if (!is_context(reading.present[i]))
            return REFUSED_REQUEST_PIPELINE_FIELDS_ONLY;
    }
    *context = match.value;
    return check_prerequisites(&reading);
}

/* The view of a field that Open vSwitch uses in that version. */
static enum field_id alias_for(enum field_id id, uint8_t version)
{
    if (version >= OFP_VERSION_1_5 && id >= FIELD_REG0)
        return FIELD_XREG0 + (id - FIELD_REG0) / 2;
    if (version != OFP_VERSION_1_0)
        return id;
    if (fields[id].layer == LAYER_VLAN)
        return FIELD_VLAN_TCI;
    return id == FIELD_IN_PORT ? FIELD_IN_PORT_16 : id == FIELD_IP_DSCP ? FIELD_IP_TOS : id;
}

/* Fields go out in the order of their numbers, which puts each after its prerequisites. */
static void write_entries(struct writer *writer, const struct match *match)
{
    enum field_id written = FIELD_COUNT;
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t mask[FIELD_MAX_SIZE];

    for (enum field_id id = 0; id < FIELD_FIRST_ALIAS; id++) {
        const struct field *view;

        if (id == FIELD_IN_PHY_PORT || !field_get_from_match(&fields[id], match, value, mask) ||
            !oxm_version_has(writer->version, id) || alias_for(id, writer->version) == written)
            continue;
        written = alias_for(id, writer->version);
        view = &fields[written];
        if (written != id) {
            field_unplace(view, match->value.bytes + view->key_offset, value);
            field_unplace(view, match->mask.bytes + view->key_offset, mask);
        }
        /* "No tag" is usually said with every bit. */
        if (id == FIELD_VLAN_VID && written != id && !load_be16(value) &&
            field_mask_is_full(&fields[id], mask))
            store_be16(mask, UINT16_MAX);
        oxm_write(writer, (struct oxm){written, value, field_mask_is_full(view, mask) ? NULL : mask});
    }
}

void match_write(struct writer *writer, const struct match *match)
{
    size_t start = write_tlv_start(writer, OFPMT_OXM);

    write_entries(writer, match);
    write_tlv_end(writer, start);
}

size_t match_write_nxm(struct writer *writer, const struct match *match)
{
    const size_t start = writer->size;
    size_t size;

    write_entries(writer, match);
    size = writer->size - start;
    write_padding(writer, start);
    return size;
}

static void write_unless_zero(struct writer *writer, enum field_id id, const struct flow_key *context)
{
    const uint8_t *value = context->bytes + fields[id].key_offset;

    if (load_be(value, fields[id].size))
        oxm_write(writer, (struct oxm){id, value});
}

void match_write_context(struct writer *writer, const struct flow_key *context)
{
    const bool has_xregs = writer->version >= OFP_VERSION_1_5;

    oxm_write(writer, (struct oxm){alias_for(FIELD_IN_PORT, writer->version), (uint8_t *)&context->in_port});
    write_unless_zero(writer, FIELD_METADATA, context);
    write_unless_zero(writer, FIELD_TUNNEL_ID, context);
    write_unless_zero(writer, FIELD_PKT_MARK, context);
    for (unsigned i = 0; i < KEY_REGISTERS; i += 1 + has_xregs)
        write_unless_zero(writer, alias_for(FIELD_REG0 + i, writer->version), context);
}
