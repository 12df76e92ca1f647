#include "state/state_scan.h"

#include <stdlib.h>
#include <string.h>

struct place {
    struct match match;
    uint64_t table_and_priority;
};

static struct place place_of(const struct flow_spec *flow)
{
    return (struct place){flow->match, (uint64_t)flow->table << 16 | flow->priority};
}

static struct state_entry *find(const struct state_scan *scan, enum state_record kind, uint32_t id)
{
    return state_index_next(&scan->index, &(struct state_search){kind, id});
}

bool state_scan_is_deleted_after(const struct state_scan *scan, enum state_record kind, uint32_t id,
                                 size_t offset)
{
    enum state_record gone = kind == STATE_GROUP ? STATE_GROUP_GONE : STATE_METER_GONE;
    const struct state_entry *one = find(scan, gone, id);
    const struct state_entry *all = find(scan, gone, kind == STATE_GROUP ? GROUP_ID_ALL : METER_ID_ALL);

    return (one && one->offset > offset) ||
           (all && all->offset > offset && (kind == STATE_GROUP || id <= METER_ID_MAX));
}

struct state_entry *state_scan_find(const struct state_scan *scan, enum state_record kind, uint32_t id)
{
    struct state_entry *entry = find(scan, kind, id);

    return entry && !state_scan_is_deleted_after(scan, kind, id, entry->offset) ? entry : NULL;
}

bool state_scan_fetch(struct state_scan *scan, const struct state_entry *entry, struct reader *record,
                      struct error *error)
{
    return state_source_view(&scan->source, &scan->fetched, entry->offset, entry->size, error) &&
           state_source_decode(&scan->source, &scan->fetched, entry->offset, entry->offset + entry->size,
                               &scan->record, record, error);
}

/* A record for something that exists keeps its place in the order, as it does in the tables. */
static bool put(struct state_scan *scan, struct state_entry *old, struct state_entry entry,
                struct error *error)
{
    if (old)
        *old = entry;
    return old || state_index_add(&scan->index, entry) ||
           ERROR_SET(error, "memory is short; delete rules, or raise the limit");
}

static bool index_flow(struct state_scan *scan, struct state_entry entry, struct error *error)
{
    struct place place = place_of(&scan->record.flow);
    struct state_search search = {STATE_FLOW, hash_bytes(hash_seed, &place, sizeof place)};
    bool is_gone =
        entry.kind == STATE_FLOW_GONE || state_decoder_has_expired(&scan->record, scan->restored_ns);
    struct state_entry *old;

    while ((old = state_index_next(&scan->index, &search))) {
        struct reader record;
        struct place other;

        if (!state_scan_fetch(scan, old, &record, error))
            return false;
        other = place_of(&scan->record.flow);
        if (memcmp(&place, &other, sizeof place) == 0)
            break;
    }
    if (is_gone && old)
        old->kind = 0;
    entry.key = search.key;
    return is_gone || put(scan, old, entry, error);
}

static bool index_record(struct state_scan *scan, size_t size, struct error *error)
{
    struct state_entry entry = {scan->offset, scan->record.kind, scan->record.id, size,
                                state_decoder_format(&scan->record)};
    struct state_entry *old;

    switch (scan->record.kind) {
    case STATE_FLOW:
    case STATE_FLOW_GONE:
        return index_flow(scan, entry, error);
    case STATE_GROUP:
    case STATE_METER:
        old = find(scan, entry.kind, entry.key);
        if (old && state_scan_is_deleted_after(scan, entry.kind, entry.key, old->offset)) {
            old->kind = 0;
            old = NULL;
        }
        return put(scan, old, entry, error);
    case STATE_GROUP_GONE:
    case STATE_METER_GONE:
        scan->last_gone_offset = scan->offset;
        return put(scan, find(scan, entry.kind, entry.key), entry, error);
    default:
        scan->configuration = entry;
        return true;
    }
}

static bool enter_block(struct state_scan *scan, struct error *error)
{
    const uint8_t *header =
        state_source_view(&scan->source, &scan->window, scan->offset, STATE_BLOCK_HEADER_SIZE, error);

    if (!header)
        return false;
    if (!state_format_read_block_header(header, &scan->expected) ||
        scan->expected.size > scan->source.size - scan->offset - STATE_BLOCK_HEADER_SIZE)
        return state_source_report_damage(&scan->source, scan->offset, error);
    scan->offset += STATE_BLOCK_HEADER_SIZE;
    scan->block_end = scan->offset + scan->expected.size;
    scan->seen = (struct state_block){0};
    return true;
}

bool state_scan_step(struct state_scan *scan, struct error *error)
{
    struct reader record;

    if (scan->offset >= scan->block_end)
        return enter_block(scan, error);
    if (!state_source_decode(&scan->source, &scan->window, scan->offset, scan->block_end, &scan->record,
                             &record, error) ||
        !index_record(scan, record.left, error))
        return false;
    state_format_extend_block(&scan->seen, record.at, record.left);
    scan->offset += record.left;
    return scan->offset < scan->block_end || scan->seen.checksum == scan->expected.checksum ||
           state_source_report_damage(&scan->source, scan->offset - scan->seen.size, error);
}

void state_scan_release(struct state_scan *scan)
{
    state_index_release(&scan->index);
    free(scan->window.contents.bytes);
    free(scan->fetched.contents.bytes);
}
