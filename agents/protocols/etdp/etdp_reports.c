#include "protocols/etdp/etdp_reports.h"

#include "lib/memory.h"

#define WINDOW 32 /* frames on the link, of any kind, since the oldest unanswered one */

struct etdp_report {
    struct hash_link link;
    TAILQ_ENTRY(etdp_report) siblings;
    uint64_t key;
    uint64_t serial; /* of its frame; 0 while it is unsent */
    uint32_t boot;
    uint32_t version;
    bool is_notice;
    uint16_t size;
    uint8_t bytes[];
};

void etdp_reports_init(struct etdp_reports *reports)
{
    *reports = (struct etdp_reports){0};
    TAILQ_INIT(&reports->unsent);
    TAILQ_INIT(&reports->in_flight);
}

static void discard(struct etdp_reports *reports, struct etdp_report *report)
{
    TAILQ_REMOVE(report->serial ? &reports->in_flight : &reports->unsent, report, siblings);
    hash_set_remove(&reports->by_part, &report->link);
    reports->size -= sizeof *report + report->size;
    free(report);
}

void etdp_reports_clear(struct etdp_reports *reports)
{
    etdp_reports_resend_all(reports);
    for (struct etdp_report *report = TAILQ_FIRST(&reports->unsent), *next; report; report = next) {
        next = TAILQ_NEXT(report, siblings);
        discard(reports, report);
    }
    hash_set_clear(&reports->by_part);
}

static struct etdp_report *find(const struct etdp_reports *reports, uint64_t key, uint64_t hash)
{
    HASH_SET_FOREACH_WITH_HASH (link, &reports->by_part, hash) {
        struct etdp_report *report = CONTAINER_OF(link, struct etdp_report, link);

        if (report->key == key)
            return report;
    }
    return NULL;
}

bool etdp_reports_add(struct etdp_reports *reports, const struct etdp_record *record, const uint8_t *bytes,
                      size_t size)
{
    const struct etdp_summary *summary = &record->summary;
    uint64_t key = summary->id << 8 | record->part;
    uint64_t hash = hash_mix(hash_seed, key);
    struct etdp_report *report = find(reports, key, hash);

    if (report && report->boot == summary->boot && !etdp_is_later(summary->version, report->version))
        return true;
    if (report)
        discard(reports, report);
    if (reports->size + sizeof *report + size > ETDP_REPORTS_BUDGET)
        return false;
    report = memory_zeroed(sizeof *report + size);
    report->key = key;
    report->boot = summary->boot;
    report->version = summary->version;
    report->is_notice = summary->failed_port != 0;
    report->size = size;
    memcpy(report->bytes, bytes, size);
    hash_set_insert(&reports->by_part, &report->link, hash);
    TAILQ_INSERT_TAIL(&reports->unsent, report, siblings);
    reports->size += sizeof *report + size;
    return true;
}

bool etdp_reports_can_send(const struct etdp_reports *reports, uint64_t serial)
{
    const struct etdp_report *oldest = TAILQ_FIRST(&reports->in_flight);

    return etdp_reports_has_unsent(reports) && (!oldest || serial - oldest->serial < WINDOW);
}

size_t etdp_reports_take(struct etdp_reports *reports, uint64_t serial, uint8_t bytes[ETDP_MAX_RECORDS_SIZE],
                         bool *is_notice)
{
    struct etdp_report *report;
    size_t size = 0;

    while ((report = TAILQ_FIRST(&reports->unsent)) && size + report->size <= ETDP_MAX_RECORDS_SIZE) {
        if (size == 0)
            *is_notice = report->is_notice;
        memcpy(bytes + size, report->bytes, report->size);
        size += report->size;
        report->serial = serial;
        TAILQ_REMOVE(&reports->unsent, report, siblings);
        TAILQ_INSERT_TAIL(&reports->in_flight, report, siblings);
    }
    return size;
}

void etdp_reports_settle(struct etdp_reports *reports, uint64_t serial, bool is_answer)
{
    for (struct etdp_report *report = TAILQ_FIRST(&reports->in_flight), *next;
         report && report->serial <= serial; report = next) {
        next = TAILQ_NEXT(report, siblings);
        if (is_answer && report->serial == serial) {
            discard(reports, report);
        } else {
            TAILQ_REMOVE(&reports->in_flight, report, siblings);
            TAILQ_INSERT_TAIL(&reports->unsent, report, siblings);
            report->serial = 0;
        }
    }
}
