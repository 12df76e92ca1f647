/* What an HDDP device knows, as the engine's files share it. */
#pragma once

#include <sys/queue.h>

#include "lib/prng.h"
#include "protocols/attached_device.h"
#include "protocols/hddp/hddp_keys.h"
#include "protocols/hddp/hddp_neighbours.h"

#define HDDP_MAX_LOCKS 16
#define HDDP_DEFAULT_TIMEOUT_MS 100

enum hddp_drop {
    HDDP_DROP_MALFORMED,
    HDDP_DROP_STALE,
    HDDP_DROP_NO_ROUTE,
    HDDP_DROP_TOO_FAR,
    HDDP_DROP_CUT_SHORT,
    HDDP_DROP_TABLE_FULL,
    HDDP_DROP_OVER_RATE,
    HDDP_DROP_UNAUTHENTIC,
    HDDP_DROP_REASONS,
};

struct hddp_counters {
    uint64_t sent[HDDP_OPCODE_LIMIT];
    uint64_t received[HDDP_OPCODE_LIMIT];
    uint64_t drops[HDDP_DROP_REASONS];
    uint64_t from_surplus_neighbours; /* frames that were served, but whose senders were not noted */
};

struct hddp_settings {
    uint64_t id;
    uint16_t type;
    char name[HDDP_MAX_NAME_SIZE + 1];
    uint32_t hello_ms; /* 0 for time-out mode */
    uint32_t timeout_ms;
    uint64_t seed;
    struct hddp_keys keys; /* The caller owns them, and may replace them at any time. */
};

struct hddp_port {
    TAILQ_ENTRY(hddp_port) siblings;
    uint16_t number;
    uint64_t mac;
    bool is_wireless;
    bool is_live;
    struct hddp_neighbours neighbours;
    uint64_t hello_at; /* the next; in time-out mode, the earliest for an answer */
    const char *name;  /* or NULL */
};

/* Where a request came from, and how a reply to it must look. */
struct hddp_way {
    struct hddp_port *port;
    uint64_t neighbour;
    enum hddp_form form;
    bool has_trailer;
    struct hddp_trailer trailer;
};

/* One for each asker. */
struct hddp_lock {
    bool is_used;
    struct hddp_way way; /* whose port is NULL once that has been removed */
    uint16_t count;
    uint64_t taken_at;
    uint64_t reply_at; /* unless a reply passes first */
    bool has_described;
    bool has_replied; /* with a reply of its own */
    unsigned n_cut_short;
    bool has_reported;
};

typedef void hddp_send_fn(struct hddp_port *port, const uint8_t *frame, size_t size);

struct hddp {
    struct hddp_settings settings;
    hddp_send_fn *send;
    struct prng prng;
    TAILQ_HEAD(, hddp_port) ports;
    struct hddp_lock locks[HDDP_MAX_LOCKS];
    struct hddp_counters counters;

    /* The caller sets both or neither, after hddp_init(). Without them the device reports no details. */
    const struct ip_addresses *addresses;
    const struct attached_devices *attached;
};
