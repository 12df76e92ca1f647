/* The first half of a rewrite: reads the records in order, checks their blocks, and indexes those that a
 * replay would leave in force. */
#pragma once

#include "state/state_index.h"
#include "state/state_source.h"

struct state_scan {
    struct state_source source;
    uint64_t restored_ns; /* flows that had expired by then are gone, though no record says so */
    size_t offset;        /* it has ended when this is the source's size */

    struct state_index index;
    struct state_entry configuration; /* its kind is 0 if there is none */
    size_t last_gone_offset;          /* of a record that deletes groups or meters */

    size_t block_end;
    struct state_block expected;
    struct state_block seen;
    struct state_window window;
    struct state_window fetched;
    struct state_decoder record;
};

/* Reads one block's header or one record. */
bool state_scan_step(struct state_scan *scan, struct error *error);
void state_scan_release(struct state_scan *scan);

/* Decodes an entry's record into `scan->record`. */
bool state_scan_fetch(struct state_scan *scan, const struct state_entry *entry, struct reader *record,
                      struct error *error);

/* For STATE_GROUP or STATE_METER. The first is NULL if there is none. The second says whether a record after
 * that offset deletes it, and with it the flows that used it. */
struct state_entry *state_scan_find(const struct state_scan *scan, enum state_record kind, uint32_t id);
bool state_scan_is_deleted_after(const struct state_scan *scan, enum state_record kind, uint32_t id,
                                 size_t offset);
