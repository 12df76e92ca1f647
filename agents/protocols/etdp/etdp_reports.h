/* The records on their way from a node to its parent. Each stays until the parent has it, goes to the new
 * parent if there is one, and gives way to a later version of itself. Their order does not matter. */
#pragma once

#include <sys/queue.h>

#include "lib/hash_set.h"
#include "protocols/etdp/etdp_frame.h"
#include "protocols/etdp/etdp_record.h"

#define ETDP_REPORTS_BUDGET ((size_t)16 << 20)

TAILQ_HEAD(etdp_report_list, etdp_report);

struct etdp_reports {
    struct hash_set by_part;
    struct etdp_report_list unsent;
    struct etdp_report_list in_flight; /* in the order of their frames */
    size_t size;
};

void etdp_reports_init(struct etdp_reports *reports);
void etdp_reports_clear(struct etdp_reports *reports);

/* The bytes are the record's own. False if there is no room. */
bool etdp_reports_add(struct etdp_reports *reports, const struct etdp_record *record, const uint8_t *bytes,
                      size_t size);

static inline bool etdp_reports_has_unsent(const struct etdp_reports *reports)
{
    return !TAILQ_EMPTY(&reports->unsent);
}

/* Whether there is something to send, and few enough frames await their answer. */
bool etdp_reports_can_send(const struct etdp_reports *reports, uint64_t serial);

/* Fills the frame that will have this serial. Returns the size, and whether a failure's notice leads. */
size_t etdp_reports_take(struct etdp_reports *reports, uint64_t serial, uint8_t bytes[ETDP_MAX_RECORDS_SIZE],
                         bool *is_notice);

/* The parent has heard this frame, and has answered it if `is_answer`. Others up to it count as lost. */
void etdp_reports_settle(struct etdp_reports *reports, uint64_t serial, bool is_answer);

static inline void etdp_reports_resend_all(struct etdp_reports *reports)
{
    etdp_reports_settle(reports, UINT64_MAX, false);
}
