#include "openflow/codec/group_codec.h"

#include <string.h>

#include "openflow/codec/action_codec.h"
#include "openflow/codec/oxm.h"

#define BUCKET_HEADER_SIZE_1_3 16
#define BUCKET_HEADER_SIZE_1_5 8

enum bucket_property {
    OFPGBPT_WEIGHT,
    OFPGBPT_WATCH_PORT,
    OFPGBPT_WATCH_GROUP,
};

#define NETRONOME_EXPERIMENTER_ID 0x154d
#define NETRONOME_SELECTION_METHOD 1
#define METHOD_NAME_SIZE 16

static enum openflow_error read_watch_port(struct reader *reader, struct bucket_spec *bucket)
{
    return wire_port_to_number(read_u32(reader), &bucket->watch_port) ? ACCEPTED : REFUSED_GROUP_BAD_WATCH;
}

static enum openflow_error read_bucket_property(struct reader *reader, struct bucket_spec *bucket)
{
    struct reader body;
    uint16_t type;

    RETURN_IF_REFUSED(read_property(reader, &type, &body));
    if (type > OFPGBPT_WATCH_GROUP)
        return REFUSED_PROPERTY_BAD_TYPE;
    /* Some count a weight's padding, and some do not. */
    if (body.left != sizeof(uint32_t) && (type != OFPGBPT_WEIGHT || body.left != sizeof(uint16_t)))
        return REFUSED_PROPERTY_BAD_LENGTH;
    if (type == OFPGBPT_WATCH_PORT)
        return read_watch_port(&body, bucket);
    if (type == OFPGBPT_WATCH_GROUP) {
        bucket->watch_group = read_u32(&body);
    } else {
        bucket->weight = read_u16(&body);
        bucket->lacks_weight = false;
    }
    return ACCEPTED;
}

/* This and the next read what follows the bucket's length. `actions` gets the bytes of its actions. */
static enum openflow_error read_bucket_1_5(struct reader *body, struct bucket_spec *bucket,
                                           struct reader *actions)
{
    const uint16_t actions_size = read_u16(body);

    bucket->id = read_u32(body);
    *actions = read_part(body, actions_size);
    if (body->overrun || bucket->id > BUCKET_ID_MAX)
        return REFUSED_GROUP_BAD_BUCKET;
    while (body->left > 0)
        RETURN_IF_REFUSED(read_bucket_property(body, bucket));
    return ACCEPTED;
}

static enum openflow_error read_bucket_1_3(struct reader *body, struct bucket_spec *bucket,
                                           struct reader *actions)
{
    bucket->weight = read_u16(body);
    RETURN_IF_REFUSED(read_watch_port(body, bucket));
    bucket->watch_group = read_u32(body);
    read_bytes(body, 4);
    *actions = *body;
    return ACCEPTED;
}

static enum openflow_error read_buckets(struct reader *reader, uint8_t version, struct action_store *store,
                                        struct group_mod *mod)
{
    const bool has_properties = group_codec_has_properties(version);

    while (reader->left > 0) {
        const uint16_t length = read_u16(reader);
        struct reader body = read_part(reader, length - sizeof length);
        struct bucket_spec *bucket = group_mod_add_bucket(mod);
        struct reader actions;

        if (reader->overrun || length % OFP_ALIGNMENT != 0 ||
            length < (has_properties ? BUCKET_HEADER_SIZE_1_5 : BUCKET_HEADER_SIZE_1_3))
            return REFUSED_GROUP_BAD_BUCKET;
        *bucket = group_mod_default_bucket(mod);
        RETURN_IF_REFUSED((has_properties ? read_bucket_1_5 : read_bucket_1_3)(&body, bucket, &actions));
        RETURN_IF_REFUSED(actions_read(&actions, version, store, &bucket->actions));
    }
    return ACCEPTED;
}

static enum openflow_error read_selection(struct reader *body, struct group_mod *mod)
{
    struct group_selection *selection = &mod->spec.selection;
    const char *name;

    read_bytes(body, 4);
    name = (const char *)read_bytes(body, METHOD_NAME_SIZE);
    selection->parameter = read_u64(body);
    if (body->overrun || !name)
        return REFUSED_PROPERTY_BAD_LENGTH;
    if (!*name || !memchr(name, '\0', METHOD_NAME_SIZE))
        return REFUSED_PROPERTY_BAD_VALUE;
    selection->method = group_selection_method_by_name(name);
    while (body->left > 0) {
        struct oxm oxm;

        RETURN_IF_REFUSED(oxm_read_unchecked(body, &oxm));
        if (oxm.mask) /* the value is the mask */
            return REFUSED_MATCH_BAD_MASK;
        group_selection_set_field(group_mod_add_field(mod), oxm.id, oxm.value);
    }
    return ACCEPTED;
}

static enum openflow_error read_group_property(struct reader *reader, struct group_mod *mod)
{
    struct reader body;
    uint16_t type;
    const enum openflow_error of_error = read_property(reader, &type, &body);

    if (of_error != REFUSED_PROPERTY_BAD_EXPERIMENTER)
        return of_error ? of_error : REFUSED_PROPERTY_BAD_TYPE;
    if (read_u32(&body) != NETRONOME_EXPERIMENTER_ID)
        return REFUSED_PROPERTY_BAD_EXPERIMENTER;
    if (read_u32(&body) != NETRONOME_SELECTION_METHOD)
        return REFUSED_PROPERTY_BAD_EXPERIMENTER_TYPE;
    return mod->spec.selection.method == SELECTION_DEFAULT ? read_selection(&body, mod)
                                                           : REFUSED_PROPERTY_REPEATED;
}

static bool version_has_command(uint8_t version, const struct group_mod *mod)
{
    return group_mod_edits_buckets(mod) ? group_codec_has_properties(version)
                                        : mod->command <= OFPGC_DELETE || mod->command == OFPGC_ADD_OR_MODIFY;
}

enum openflow_error group_codec_read_mod(struct reader *body, uint8_t version, struct action_store *store,
                                         struct group_mod *mod)
{
    size_t buckets_size;
    struct reader buckets;

    *mod = (struct group_mod){.command = read_u16(body), .bucket_id = BUCKET_ID_ALL};
    mod->spec.type = read_u8(body);
    read_bytes(body, 1);
    mod->spec.id = read_u32(body);
    buckets_size = body->left;
    if (group_codec_has_properties(version)) {
        buckets_size = read_u16(body);
        read_bytes(body, 2);
        mod->bucket_id = read_u32(body);
    }
    buckets = read_part(body, buckets_size);
    if (body->overrun)
        return REFUSED_REQUEST_BAD_LENGTH;
    if (!version_has_command(version, mod))
        return REFUSED_GROUP_BAD_COMMAND;
    if (!group_mod_edits_buckets(mod) && mod->bucket_id != BUCKET_ID_ALL)
        return REFUSED_GROUP_BAD_BUCKET;
    if (mod->command == OFPGC_DELETE)
        return ACCEPTED;
    if (mod->spec.type >= GROUP_TYPES)
        return REFUSED_GROUP_BAD_TYPE;
    RETURN_IF_REFUSED(read_buckets(&buckets, version, store, mod));
    while (body->left > 0)
        RETURN_IF_REFUSED(read_group_property(body, mod));
    return ACCEPTED;
}

/* Puts the size of what has been written since `start` into the 16 bits at `at`. */
static void fill_in_size(struct writer *writer, size_t at, size_t start)
{
    store_be16(writer->bytes + at, writer->size - start);
}

static void write_bucket_property(struct writer *writer, enum bucket_property type, uint32_t value)
{
    const size_t start = write_tlv_start(writer, type);

    write_u32(writer, value);
    write_tlv_end(writer, start);
}

static void write_bucket(struct writer *writer, enum group_type type, const struct bucket_spec *bucket)
{
    const uint32_t watch_port = bucket->watch_port + (bucket->watch_port > PORT_MAX ? OFPP_RESERVED_BASE : 0);
    const size_t start = writer->size;

    write_u16(writer, 0);
    if (group_codec_has_properties(writer->version)) {
        write_u16(writer, 0);
        write_u32(writer, bucket->id);
        actions_write_set(writer, bucket->actions);
        fill_in_size(writer, start + 2, start + BUCKET_HEADER_SIZE_1_5);
        if (!bucket->lacks_weight && (type == GROUP_SELECT || bucket->weight))
            write_bucket_property(writer, OFPGBPT_WEIGHT, (uint32_t)bucket->weight << 16);
        if (bucket->watch_port != PORT_ANY)
            write_bucket_property(writer, OFPGBPT_WATCH_PORT, watch_port);
        if (bucket->watch_group != GROUP_ID_ANY)
            write_bucket_property(writer, OFPGBPT_WATCH_GROUP, bucket->watch_group);
    } else {
        write_u16(writer, bucket->weight);
        write_u32(writer, watch_port);
        write_u32(writer, bucket->watch_group);
        write_zeros(writer, 4);
        actions_write_set(writer, bucket->actions);
    }
    fill_in_size(writer, start, start);
}

static void write_selected_field(struct writer *writer, const struct selected_field *selected)
{
    uint8_t mask[FIELD_MAX_SIZE];

    group_selection_get_mask(selected, mask);
    oxm_write_header(writer, selected->field, false);
    write_bytes(writer, mask, oxm_size(selected->field));
}

static void write_selection(struct writer *writer, const struct group_selection *selection)
{
    size_t start;

    if (selection->method == SELECTION_DEFAULT || !group_codec_has_properties(writer->version))
        return;
    start = write_tlv_start(writer, OFP_EXPERIMENTER);
    write_u32(writer, NETRONOME_EXPERIMENTER_ID);
    write_u32(writer, NETRONOME_SELECTION_METHOD);
    write_zeros(writer, 4);
    write_text(writer, group_selection_method_names[selection->method], METHOD_NAME_SIZE);
    write_u64(writer, selection->parameter);
    for (unsigned i = 0; i < selection->n_fields; i++)
        write_selected_field(writer, &selection->fields[i]);
    write_tlv_end(writer, start);
}

/* Mods and descriptions start alike. `first` is a command or a length, and `last` a bucket's ID or padding.
 * Returns where the buckets start. */
static size_t start_buckets(struct writer *writer, uint16_t first, enum group_type type, uint32_t id,
                            uint32_t last)
{
    write_u16(writer, first);
    write_u8(writer, type);
    write_zeros(writer, 1);
    write_u32(writer, id);
    if (group_codec_has_properties(writer->version)) {
        write_zeros(writer, 4);
        write_u32(writer, last);
    }
    return writer->size;
}

static void end_buckets(struct writer *writer, size_t start, const struct group_selection *selection)
{
    if (group_codec_has_properties(writer->version))
        fill_in_size(writer, start - 8, start);
    write_selection(writer, selection);
}

void group_codec_write_mod(struct writer *writer, const struct group_mod *mod)
{
    const struct group_spec *spec = &mod->spec;
    const size_t start = start_buckets(writer, mod->command, spec->type, spec->id, mod->bucket_id);

    for (unsigned i = 0; i < spec->n_buckets; i++) {
        struct bucket_spec bucket = spec->buckets[i];

        if (bucket.id == BUCKET_ID_ALL) /* it came in a version without IDs */
            bucket.id = i;
        write_bucket(writer, spec->type, &bucket);
    }
    end_buckets(writer, start, &spec->selection);
}

/* Writes nothing if it would end beyond `limit`. */
static bool try_bucket(struct writer *writer, enum group_type type, const struct bucket_spec *bucket,
                       size_t limit)
{
    const size_t start = writer->size;

    write_bucket(writer, type, bucket);
    if (writer->size <= limit)
        return true;
    writer->size = start;
    return false;
}

unsigned group_codec_write_description(struct writer *writer, const struct group *group, unsigned first,
                                       size_t max_size)
{
    const struct group_body *body = group->latest;
    const size_t start = writer->size;
    unsigned next = first;
    size_t buckets_start;
    size_t limit;

    write_selection(writer, &body->selection); /* to measure it */
    limit = start + max_size - (writer->size - start);
    writer->size = start;
    buckets_start = start_buckets(writer, 0, body->type, group->id, 0);
    while (next < body->n_buckets && try_bucket(writer, body->type, &body->buckets[next].spec, limit))
        next++;
    /* OpenFlow 1.0's actions can be so much longer that only those which take effect fit. */
    if (next == first && next < body->n_buckets) {
        struct bucket_spec shorter = body->buckets[next].spec;

        shorter.actions = body->buckets[next++].set.actions;
        write_bucket(writer, body->type, &shorter);
    }
    end_buckets(writer, buckets_start, &body->selection);
    fill_in_size(writer, start, start);
    return next;
}
