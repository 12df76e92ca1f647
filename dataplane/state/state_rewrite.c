#include "state/state_rewrite.h"

#include <stdlib.h>
#include <string.h>

#include "state/state_records.h"
#include "state/state_scan.h"

#define BLOCK_SIZE ((size_t)128 << 10)

enum phase {
    SCANNING,
    COPYING_METERS,
    ADDING_EMPTY_GROUPS, /* since a group may name a later one */
    COPYING_GROUPS,
    COPYING_FLOWS,
    CATCHING_UP,
    DONE,
};

struct state_rewrite {
    struct state_file *file;
    enum phase phase;
    enum state_format format; /* that the new file needs */
    size_t next_entry;
    size_t caught_up_to; /* in the old file */
    size_t n_bytes_read;
    size_t sizes[STATE_ITEMS];
    struct writer block;
    struct state_scan scan;
};

struct state_rewrite *state_rewrite_start(struct state_file *file, const struct state_changes *changes,
                                          uint64_t restored_ns)
{
    struct state_rewrite *rewrite = calloc(1, sizeof *rewrite);

    if (!rewrite)
        return NULL;
    rewrite->file = file;
    rewrite->format = STATE_FORMAT_1;
    rewrite->caught_up_to = file->size;
    state_source_init(&rewrite->scan.source, file, changes);
    rewrite->scan.restored_ns = restored_ns;
    rewrite->scan.offset = STATE_HEADER_SIZE;
    return rewrite;
}

void state_rewrite_stop(struct state_rewrite *rewrite)
{
    if (!rewrite)
        return;
    state_file_drop_draft(rewrite->file);
    state_scan_release(&rewrite->scan);
    free(rewrite->block.bytes);
    free(rewrite);
}

void state_rewrite_expect(struct state_rewrite *rewrite, enum state_format format)
{
    rewrite->format = MAX(rewrite->format, format);
}

void state_rewrite_get_sizes(const struct state_rewrite *rewrite, size_t sizes[STATE_ITEMS])
{
    memcpy(sizes, rewrite->sizes, sizeof rewrite->sizes);
}

static bool write_block(struct state_rewrite *rewrite, struct error *error)
{
    uint8_t header[STATE_BLOCK_HEADER_SIZE];
    struct state_block block = {0};

    state_format_extend_block(&block, rewrite->block.bytes, rewrite->block.size);
    state_format_write_block_header(header, block);
    rewrite->block.size = 0;
    return block.size == 0 ||
           (state_file_write_draft(rewrite->file, header, sizeof header, error) &&
            state_file_write_draft(rewrite->file, rewrite->block.bytes, block.size, error));
}

static bool copy(struct state_rewrite *rewrite, const struct state_entry *entry, struct error *error)
{
    struct state_scan *scan = &rewrite->scan;
    const uint8_t *record =
        state_source_view(&scan->source, &scan->fetched, entry->offset, entry->size, error);

    if (!record)
        return false;
    write_bytes(&rewrite->block, record, entry->size);
    rewrite->n_bytes_read += entry->size;
    state_rewrite_expect(rewrite, entry->format);
    return rewrite->block.size < BLOCK_SIZE || write_block(rewrite, error);
}

static bool start_draft(struct state_rewrite *rewrite, struct error *error)
{
    const struct state_scan *scan = &rewrite->scan;
    size_t size = scan->configuration.size;

    for (size_t i = 0; i < scan->index.count; i++) {
        struct state_entry *entry = &scan->index.entries[i];

        if (entry->kind == STATE_GROUP || entry->kind == STATE_METER) {
            if (state_scan_is_deleted_after(scan, entry->kind, entry->key, entry->offset))
                entry->kind = 0;
            else
                size += entry->size + (entry->kind == STATE_GROUP ? STATE_EMPTY_GROUP_SIZE : 0);
        } else if (entry->kind == STATE_FLOW) {
            size += entry->size;
        }
    }
    size += (size / BLOCK_SIZE + 1) * STATE_BLOCK_HEADER_SIZE + rewrite->file->size - rewrite->caught_up_to;
    return state_file_start_draft(rewrite->file, size, error) &&
           (!scan->configuration.kind || copy(rewrite, &scan->configuration, error));
}

/* Appends the IDs of the groups that the actions name. */
static void list_groups(struct writer *ids, struct action_list actions)
{
    for (unsigned i = 0; i < actions.count; i++) {
        if (actions.items[i].type == ACTION_GROUP)
            write_u32(ids, actions.items[i].argument);
    }
}

/* After the groups that it names. Any order would be right, but this one spares a replay the search for the
 * chains that a group makes longer. */
static bool copy_group(struct state_rewrite *rewrite, struct state_entry *entry, unsigned depth,
                       struct error *error)
{
    const struct group_spec *group = &rewrite->scan.record.group;
    struct writer ids = {0};
    struct reader record;
    bool good = true;

    if (!entry || entry->is_copied || depth > MAX_CHAIN_DEPTH)
        return true;
    entry->is_copied = true;
    if (!state_scan_fetch(&rewrite->scan, entry, &record, error))
        return false;
    for (unsigned i = 0; i < group->n_buckets; i++) {
        if (!group->buckets[i].ignores_watch_group)
            write_u32(&ids, group->buckets[i].watch_group);
        list_groups(&ids, group->buckets[i].actions);
    }
    for (struct reader rest = {ids.bytes, ids.size}; good && rest.left > 0;)
        good = copy_group(rewrite, state_scan_find(&rewrite->scan, STATE_GROUP, read_u32(&rest)), depth + 1,
                          error);
    free(ids.bytes);
    rewrite->sizes[STATE_GROUPS] += entry->size;
    return good && copy(rewrite, entry, error);
}

static bool names_deleted_item(const struct state_scan *scan, struct action_list actions, size_t offset)
{
    for (const struct action *action = actions.items; action < actions.items + actions.count; action++) {
        if ((action->type == ACTION_GROUP || action->type == ACTION_METER) &&
            state_scan_is_deleted_after(scan, action->type == ACTION_GROUP ? STATE_GROUP : STATE_METER,
                                        action->argument, offset))
            return true;
    }
    return false;
}

/* Deleting a group or a meter deletes the flows that use it, whether or not they have a record of that. */
static bool copy_flow(struct state_rewrite *rewrite, const struct state_entry *entry, struct error *error)
{
    struct state_scan *scan = &rewrite->scan;
    const struct instructions *instructions = &scan->record.flow.instructions;
    struct reader record;

    if (entry->offset < scan->last_gone_offset) {
        if (!state_scan_fetch(scan, entry, &record, error))
            return false;
        if (names_deleted_item(scan, instructions->apply, entry->offset) ||
            names_deleted_item(scan, instructions->write, entry->offset) ||
            (instructions->effects & EFFECT_METER &&
             state_scan_is_deleted_after(scan, STATE_METER, instructions->meter_id, entry->offset)))
            return true;
    }
    rewrite->sizes[STATE_FLOWS] += entry->size;
    return copy(rewrite, entry, error);
}

static bool visit(struct state_rewrite *rewrite, struct state_entry *entry, struct error *error)
{
    rewrite->n_bytes_read++;
    if (rewrite->phase == COPYING_METERS && entry->kind == STATE_METER) {
        rewrite->sizes[STATE_METERS] += entry->size;
        return copy(rewrite, entry, error);
    }
    if (rewrite->phase == ADDING_EMPTY_GROUPS && entry->kind == STATE_GROUP) {
        state_records_write_empty_group(&rewrite->block, entry->key);
        return rewrite->block.size < BLOCK_SIZE || write_block(rewrite, error);
    }
    if (rewrite->phase == COPYING_GROUPS && entry->kind == STATE_GROUP)
        return copy_group(rewrite, entry, 0, error);
    return rewrite->phase != COPYING_FLOWS || entry->kind != STATE_FLOW || copy_flow(rewrite, entry, error);
}

static bool catch_up(struct state_rewrite *rewrite, struct error *error)
{
    struct state_file *file = rewrite->file;
    size_t offset = rewrite->caught_up_to;
    size_t size = MIN(file->size - offset, BLOCK_SIZE);
    uint8_t *bytes;

    if (size == 0) {
        rewrite->phase = DONE;
        return state_file_adopt_draft(file, rewrite->format, error);
    }
    rewrite->block.size = 0;
    bytes = write_zeros(&rewrite->block, size);
    rewrite->caught_up_to += size;
    rewrite->n_bytes_read += size / 8; /* copying whole blocks is that much quicker */
    return state_file_read(file, offset, bytes, size, error) &&
           state_file_write_draft(file, bytes, size, error);
}

static bool advance(struct state_rewrite *rewrite, struct error *error)
{
    struct state_scan *scan = &rewrite->scan;

    if (rewrite->phase == CATCHING_UP)
        return catch_up(rewrite, error);
    if (rewrite->phase == SCANNING) {
        size_t offset = scan->offset;
        bool good;

        if (offset == scan->source.size) {
            rewrite->phase++;
            return start_draft(rewrite, error);
        }
        good = state_scan_step(scan, error);
        rewrite->n_bytes_read += scan->offset - offset;
        return good;
    }
    if (rewrite->next_entry < scan->index.count)
        return visit(rewrite, &scan->index.entries[rewrite->next_entry++], error);
    rewrite->next_entry = 0;
    return ++rewrite->phase != CATCHING_UP || write_block(rewrite, error);
}

enum state_rewrite_progress state_rewrite_step(struct state_rewrite *rewrite, struct error *error)
{
    for (rewrite->n_bytes_read = 0; rewrite->n_bytes_read < STATE_REWRITE_STEP && rewrite->phase != DONE;) {
        if (!advance(rewrite, error))
            return STATE_REWRITE_FAILED;
    }
    return rewrite->phase == DONE ? STATE_REWRITE_DONE : STATE_REWRITE_GOES_ON;
}
