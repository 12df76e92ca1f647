#include "protocols/hddp/hddp_frame.h"

#include <knit/util.h>

#define ARRAY_LENGTH 31
#define MAGIC 0x4b6e6974 /* "Knit" */
#define TRAILER_SIZE 21
#define NOTE_HEADER_SIZE 3
#define SIGNATURE_SIZE (8 + HDDP_DIGEST_SIZE)
#define MAX_DESCRIPTION_SIZE (NOTE_HEADER_SIZE + 8 + 1 + 2 * HDDP_MAX_RADIOS + HDDP_MAX_NAME_SIZE)

/* Of a device's fields, in their order on the wire. */
static const unsigned field_sizes[] = {2, 8, 4, 4};

static unsigned count_listed(const struct hddp_frame *frame)
{
    return frame->opcode == HDDP_REPLY ? frame->count : 1;
}

static size_t list_size(const struct hddp_frame *frame)
{
    return (size_t)HDDP_DEVICE_SIZE * (frame->form == HDDP_ARRAYS ? ARRAY_LENGTH : count_listed(frame));
}

static size_t field_offset(enum hddp_form form, unsigned device, unsigned field)
{
    size_t before = 0;

    for (unsigned i = 0; i < field; i++)
        before += field_sizes[i];
    return form == HDDP_ARRAYS ? before * ARRAY_LENGTH + device * field_sizes[field]
                               : before + device * HDDP_DEVICE_SIZE;
}

/* 31 tuples are as long as the arrays, so the size cannot tell. The arrays start with a run of types and then
 * zeros; among tuples, the upper half of a port number breaks that pattern. */
static enum hddp_form recognise(struct reader list, unsigned n_listed)
{
    unsigned n_types = 0;

    if (list.left < ARRAY_LENGTH * HDDP_DEVICE_SIZE)
        return HDDP_TUPLES;
    for (unsigned i = 0; i < ARRAY_LENGTH; i++) {
        if (read_u16(&list) != 0 && n_types++ < i)
            return HDDP_TUPLES;
    }
    return n_types >= n_listed ? HDDP_ARRAYS : HDDP_TUPLES;
}

static bool read_devices(struct reader *reader, struct hddp_frame *frame)
{
    const uint8_t *list = read_bytes(reader, list_size(frame));

    for (unsigned i = 0; list && i < count_listed(frame); i++) {
        uint64_t fields[ARRAY_SIZE(field_sizes)];

        for (unsigned field = 0; field < ARRAY_SIZE(fields); field++)
            fields[field] = load_be(list + field_offset(frame->form, i, field), field_sizes[field]);
        frame->devices[i] = (struct hddp_device){fields[0], fields[1], fields[2], fields[3]};
        if (frame->devices[i].type == 0)
            return false;
    }
    return list;
}

/* Nothing signs what follows a signature, so only the last note can be one. */
static void read_signature(const uint8_t *bytes, const uint8_t *last_note, struct hddp_frame *frame)
{
    const uint8_t *value = last_note + NOTE_HEADER_SIZE;

    frame->is_signed = *last_note == HDDP_NOTE_SIGNATURE && load_be16(last_note + 1) == SIGNATURE_SIZE;
    if (!frame->is_signed)
        return;
    frame->trailer.asked_at_ms = load_be64(value);
    frame->digest_offset = value + SIGNATURE_SIZE - HDDP_DIGEST_SIZE - bytes;
    frame->notes_size -= NOTE_HEADER_SIZE + SIGNATURE_SIZE;
}

/* Anything else after the devices is padding, and so is a note of type 0. */
static bool read_trailer(const uint8_t *bytes, struct reader *reader, struct hddp_frame *frame)
{
    struct hddp_trailer *trailer = &frame->trailer;
    const uint8_t *last_note = NULL;
    const uint8_t *notes;

    *trailer = (struct hddp_trailer){0};
    frame->notes_size = 0;
    frame->is_signed = false;
    frame->has_trailer = read_u32(reader) == MAGIC;
    if (!frame->has_trailer)
        return true;
    trailer->flags = read_u8(reader);
    trailer->asker = read_be(reader, ETH_ALEN);
    trailer->round = read_u32(reader);
    trailer->period_ms = read_u32(reader);
    trailer->hops = read_u16(reader);
    for (notes = reader->at; reader->left > 0 && read_u8(reader) != 0;
         frame->notes_size = reader->at - notes) {
        last_note = notes + frame->notes_size;
        read_bytes(reader, read_u16(reader));
    }
    if (last_note && !reader->overrun)
        read_signature(bytes, last_note, frame);
    append_bytes(frame->notes, notes, frame->notes_size);
    return !reader->overrun;
}

bool hddp_frame_decode(const uint8_t *bytes, size_t size, struct hddp_frame *frame)
{
    struct reader reader = {bytes, size};
    uint16_t ethertype;

    frame->destination = read_be(&reader, ETH_ALEN);
    frame->source = read_be(&reader, ETH_ALEN);
    ethertype = read_u16(&reader);
    frame->opcode = read_u16(&reader);
    frame->count = read_u16(&reader);
    if (size > ETH_FRAME_LEN || ethertype != HDDP_ETHERTYPE || frame->opcode < HDDP_REQUEST ||
        frame->opcode >= HDDP_OPCODE_LIMIT || frame->count == 0 || bytes[ETH_ALEN] & 1)
        return false;
    frame->form = recognise(reader, count_listed(frame));
    return read_devices(&reader, frame) && read_trailer(bytes, &reader, frame);
}

static uint8_t *append_devices(uint8_t *list, const struct hddp_frame *frame)
{
    memset(list, 0, list_size(frame));
    for (unsigned i = 0; i < count_listed(frame); i++) {
        const struct hddp_device *device = &frame->devices[i];
        uint64_t fields[] = {device->type, device->id, device->in_port, device->out_port};

        for (unsigned field = 0; field < ARRAY_SIZE(fields); field++)
            store_be(list + field_offset(frame->form, i, field), field_sizes[field], fields[field]);
    }
    return list + list_size(frame);
}

size_t hddp_frame_encode(const struct hddp_frame *frame, uint8_t bytes[ETH_FRAME_LEN])
{
    const struct hddp_trailer *trailer = &frame->trailer;
    uint8_t *at = memset(bytes, 0, ETH_ZLEN);

    at = append_be(at, ETH_ALEN, frame->destination);
    at = append_be(at, ETH_ALEN, frame->source);
    at = append_be(at, 2, HDDP_ETHERTYPE);
    at = append_be(at, 2, frame->opcode);
    at = append_be(at, 2, frame->count);
    at = append_devices(at, frame);
    if (frame->has_trailer) {
        at = append_be(at, 4, MAGIC);
        at = append_be(at, 1, trailer->flags);
        at = append_be(at, ETH_ALEN, trailer->asker);
        at = append_be(at, 4, trailer->round);
        at = append_be(at, 4, trailer->period_ms);
        at = append_be(at, 2, trailer->hops);
        at = append_bytes(at, frame->notes, frame->notes_size);
    }
    if (frame->has_trailer && frame->is_signed) {
        at = append_be(append_be(at, 1, HDDP_NOTE_SIGNATURE), 2, SIGNATURE_SIZE);
        at = append_be(at, 8, trailer->asked_at_ms);
        at = (uint8_t *)memset(at, 0, HDDP_DIGEST_SIZE) + HDDP_DIGEST_SIZE;
    }
    return MAX(at - bytes, ETH_ZLEN);
}

static size_t trailer_size(const struct hddp_frame *frame)
{
    return TRAILER_SIZE + frame->notes_size + (frame->is_signed ? NOTE_HEADER_SIZE + SIGNATURE_SIZE : 0);
}

bool hddp_frame_has_room(const struct hddp_frame *frame)
{
    size_t size = HDDP_HEADER_SIZE + list_size(frame) + (frame->form == HDDP_TUPLES ? HDDP_DEVICE_SIZE : 0);

    if (frame->has_trailer)
        size += trailer_size(frame) + MAX_DESCRIPTION_SIZE;
    return size <= ETH_DATA_LEN && (frame->form == HDDP_TUPLES || frame->count < ARRAY_LENGTH);
}

bool hddp_frame_has_room_for_note(const struct hddp_frame *frame, size_t value_size)
{
    return HDDP_HEADER_SIZE + list_size(frame) + trailer_size(frame) + NOTE_HEADER_SIZE + value_size <=
           ETH_DATA_LEN;
}

uint8_t *hddp_frame_add_note(struct hddp_frame *frame, enum hddp_note_type type, size_t size)
{
    uint8_t *at = frame->notes + frame->notes_size;

    frame->notes_size += NOTE_HEADER_SIZE + size;
    return append_be(append_be(at, 1, type), 2, size);
}

void hddp_frame_add_description(struct hddp_frame *frame, const struct hddp_description *description)
{
    size_t name_size = strlen(description->name);
    uint8_t *at =
        hddp_frame_add_note(frame, HDDP_NOTE_DESCRIPTION, 9 + 2 * description->n_radios + name_size);

    at = append_be(append_be(at, 8, description->id), 1, description->n_radios);
    for (unsigned i = 0; i < description->n_radios; i++)
        at = append_be(at, 2, description->radios[i]);
    append_bytes(at, description->name, name_size);
}

void hddp_frame_add_loss(struct hddp_frame *frame, const struct hddp_loss *loss)
{
    uint8_t *at = hddp_frame_add_note(frame, HDDP_NOTE_LOSS, loss->is_of_one ? 20 : 12);

    at = append_be(append_be(at, 8, loss->id), 4, loss->port);
    if (loss->is_of_one)
        append_be(at, 8, loss->neighbour);
}

bool hddp_frame_next_note(struct reader *notes, enum hddp_note_type type, struct reader *value)
{
    while (notes->left > 0) {
        uint8_t found = read_u8(notes);

        *value = read_part(notes, read_u16(notes));
        if (found == type)
            return true;
    }
    return false;
}

bool hddp_frame_names_parent(const struct hddp_frame *request, uint64_t mac)
{
    struct reader notes = hddp_frame_notes(request);
    struct reader parent;

    return hddp_frame_next_note(&notes, HDDP_NOTE_PARENT, &parent) && read_be(&parent, ETH_ALEN) == mac;
}

bool hddp_frame_read_description(struct reader value, struct hddp_description *description)
{
    *description = (struct hddp_description){.id = read_u64(&value)};
    description->n_radios = read_u8(&value);
    if (description->n_radios > HDDP_MAX_RADIOS)
        return false;
    for (unsigned i = 0; i < description->n_radios; i++)
        description->radios[i] = read_u16(&value);
    append_bytes((uint8_t *)description->name, value.at, MIN(value.left, HDDP_MAX_NAME_SIZE));
    return !value.overrun;
}

bool hddp_frame_read_loss(struct reader value, struct hddp_loss *loss)
{
    loss->id = read_u64(&value);
    loss->port = read_u32(&value);
    loss->is_of_one = value.left > 0;
    loss->neighbour = loss->is_of_one ? read_u64(&value) : 0;
    return !value.overrun;
}

const char *hddp_frame_opcode_name(enum hddp_opcode opcode)
{
    static const char *const names[HDDP_OPCODE_LIMIT] = {NULL, "request", "reply", "hello"};

    return names[opcode];
}

const char *hddp_frame_type_name(uint16_t type)
{
    switch (type) {
    case HDDP_TYPE_SDN:
        return "switch";
    case HDDP_TYPE_BRIDGE:
        return "bridge";
    case HDDP_TYPE_GATEWAY:
        return "gateway";
    case HDDP_TYPE_HOST:
        return "host";
    default:
        return "sensor";
    }
}
