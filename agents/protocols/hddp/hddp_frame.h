/* HDDP's frames: the paper's, those of its authors' ONOS application, and the trailer that Knit adds to
 * either. docs/frames.md gives the bytes. */
#pragma once

#include <knit/claim_table.h>
#include <knit/ethernet.h>
#include <knit/reader.h>

#define HDDP_ETHERTYPE CLAIM_HDDP_ETHERTYPE
#define HDDP_BROADCAST UINT64_C(0xffffffffffff)
#define HDDP_HEADER_SIZE 4
#define HDDP_DEVICE_SIZE 18
#define HDDP_MAX_DEVICES ((ETH_DATA_LEN - HDDP_HEADER_SIZE) / HDDP_DEVICE_SIZE)
#define HDDP_MAX_NAME_SIZE 63
#define HDDP_MAX_RADIOS 8
#define HDDP_MAX_HOPS 1024
#define HDDP_DIGEST_SIZE 16

enum hddp_opcode {
    HDDP_REQUEST = 1,
    HDDP_REPLY,
    HDDP_HELLO,
    HDDP_OPCODE_LIMIT,
};

/* Every other type is a sensor's. */
enum hddp_type {
    HDDP_TYPE_SDN = 1,
    HDDP_TYPE_BRIDGE,
    HDDP_TYPE_SENSOR,
    HDDP_TYPE_GATEWAY = 256,
    HDDP_TYPE_HOST,
};

enum hddp_form {
    HDDP_TUPLES, /* the paper's */
    HDDP_ARRAYS, /* the ONOS application's */
};

enum hddp_flag {
    HDDP_SEALED = 0x80,  /* a full reply, which is passed on as it is */
    HDDP_CHANGED = 0x40, /* a reply that asks for a round */
    HDDP_ANSWER = 0x20,  /* a Hello that another has prompted */
};

enum hddp_note_type {
    HDDP_NOTE_PARENT = 1, /* the address that the sender of a request has locked on */
    HDDP_NOTE_HEARD,      /* all the addresses that the sender hears */
    HDDP_NOTE_DESCRIPTION,
    HDDP_NOTE_LOSS,
    HDDP_NOTE_DETAILS,
    HDDP_NOTE_ATTACHED,
    HDDP_NOTE_SIGNATURE, /* the last, which the codec keeps apart from the others */
};

struct hddp_device {
    uint16_t type;
    uint64_t id;
    uint32_t in_port;
    uint32_t out_port;
};

struct hddp_trailer {
    uint8_t flags;
    uint64_t asker;
    uint32_t round;     /* 0 if the asker does not number its rounds */
    uint32_t period_ms; /* of the rounds, or of Hellos */
    uint16_t hops;
    uint64_t asked_at_ms; /* by the asker's calendar; only in a signed request */
};

struct hddp_frame {
    uint64_t destination;
    uint64_t source;
    enum hddp_opcode opcode;
    enum hddp_form form;
    uint16_t count; /* A request counts the devices that it has passed, and lists only the first. */
    struct hddp_device devices[HDDP_MAX_DEVICES];
    bool has_trailer;
    struct hddp_trailer trailer;
    size_t notes_size;
    uint8_t notes[ETH_DATA_LEN];
    bool is_signed;
    size_t digest_offset; /* in the bytes that were decoded */
};

struct hddp_description {
    uint64_t id;
    unsigned n_radios;
    uint16_t radios[HDDP_MAX_RADIOS]; /* its wireless ports */
    char name[HDDP_MAX_NAME_SIZE + 1];
};

struct hddp_loss {
    uint64_t id;
    uint32_t port;
    bool is_of_one; /* neighbour, rather than of all on the port */
    uint64_t neighbour;
};

/* False if it is malformed. */
bool hddp_frame_decode(const uint8_t *bytes, size_t size, struct hddp_frame *frame);

/* It must fit, and the result is its size. The digest of a signed frame is left as zeros. */
size_t hddp_frame_encode(const struct hddp_frame *frame, uint8_t bytes[ETH_FRAME_LEN]);

/* Whether a reply can take one more device, and with a trailer also that device's description. */
bool hddp_frame_has_room(const struct hddp_frame *frame);
bool hddp_frame_has_room_for_note(const struct hddp_frame *frame, size_t value_size);

/* Returns where its value goes. The caller knows that there is room. */
uint8_t *hddp_frame_add_note(struct hddp_frame *frame, enum hddp_note_type type, size_t size);
void hddp_frame_add_description(struct hddp_frame *frame, const struct hddp_description *description);
void hddp_frame_add_loss(struct hddp_frame *frame, const struct hddp_loss *loss);

static inline struct reader hddp_frame_notes(const struct hddp_frame *frame)
{
    return (struct reader){frame->notes, frame->notes_size};
}

/* Finds the next note of this type. */
bool hddp_frame_next_note(struct reader *notes, enum hddp_note_type type, struct reader *value);

/* Whether the sender of this request has locked on that address. */
bool hddp_frame_names_parent(const struct hddp_frame *request, uint64_t mac);

/* Both are false if the value is malformed. The name is as it came. */
bool hddp_frame_read_description(struct reader value, struct hddp_description *description);
bool hddp_frame_read_loss(struct reader value, struct hddp_loss *loss);

const char *hddp_frame_opcode_name(enum hddp_opcode opcode);
const char *hddp_frame_type_name(uint16_t type);
