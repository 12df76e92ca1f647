#include "protocols/hddp/hddp_neighbours.h"

#include "lib/clock.h"
#include "lib/memory.h"

/* A node must learn that its parent has gone deaf, and lock on another, before the map drops its links. */
#define PERIODS_REMEMBERED 3
#define HELLOS_REMEMBERED 5

void hddp_neighbours_clear(struct hddp_neighbours *neighbours)
{
    free(neighbours->items);
    *neighbours = (struct hddp_neighbours){0};
}

static uint64_t lifetime_ns(const struct hddp_frame *frame)
{
    uint32_t period_ms = frame->trailer.period_ms ? frame->trailer.period_ms : HDDP_DEFAULT_PERIOD_MS;

    return MIN(period_ms, HDDP_MAX_PERIOD_MS) * NS_PER_MS *
           (frame->opcode == HDDP_HELLO ? HELLOS_REMEMBERED : PERIODS_REMEMBERED);
}

struct hddp_neighbour *hddp_neighbours_hear(struct hddp_neighbours *neighbours,
                                            const struct hddp_frame *frame, uint64_t now)
{
    struct hddp_neighbour *neighbour;
    unsigned at = 0;

    while (at < neighbours->count && neighbours->items[at].mac != frame->source)
        at++;
    if (at == HDDP_MAX_NEIGHBOURS) {
        neighbours->is_incomplete_until = now + lifetime_ns(frame);
        return NULL;
    }
    if (at == neighbours->count) {
        neighbours->items = memory_resize(neighbours->items, ++neighbours->count * sizeof *neighbour);
        neighbours->items[at] = (struct hddp_neighbour){frame->source};
    }
    neighbour = &neighbours->items[at];
    if (frame->opcode == HDDP_HELLO) {
        neighbour->says_hello = true;
        neighbour->lifetime_ns = lifetime_ns(frame);
    } else if (!neighbour->says_hello) {
        /* Of several askers, the slowest counts. */
        neighbour->lifetime_ns =
            MAX(lifetime_ns(frame),
                neighbour->lifetime_ns - MIN(neighbour->lifetime_ns, now - neighbour->heard_at));
    }
    neighbour->heard_at = now;
    return neighbour;
}

bool hddp_neighbours_include(const struct hddp_neighbours *neighbours, uint64_t mac)
{
    for (unsigned i = 0; i < neighbours->count; i++) {
        if (neighbours->items[i].mac == mac)
            return true;
    }
    return false;
}

bool hddp_neighbours_take_silent(struct hddp_neighbours *neighbours, uint64_t now,
                                 struct hddp_neighbour *silent)
{
    for (unsigned i = 0; i < neighbours->count; i++) {
        if (now - neighbours->items[i].heard_at > neighbours->items[i].lifetime_ns) {
            *silent = neighbours->items[i];
            neighbours->items[i] = neighbours->items[--neighbours->count];
            return true;
        }
    }
    return false;
}

void hddp_neighbours_list(const struct hddp_neighbours *neighbours, struct hddp_frame *frame, uint64_t now)
{
    uint8_t *at;

    if (now < neighbours->is_incomplete_until)
        return;
    at = hddp_frame_add_note(frame, HDDP_NOTE_HEARD, (size_t)neighbours->count * ETH_ALEN);
    for (unsigned i = 0; i < neighbours->count; i++)
        at = append_be(at, ETH_ALEN, neighbours->items[i].mac);
}

enum hddp_listing hddp_neighbours_look_up(const struct hddp_frame *frame, uint64_t mac)
{
    struct reader notes = hddp_frame_notes(frame);
    struct reader list;

    /* A device that knows nothing of the trailer passes on another's list, and counts only in the header. */
    if (frame->trailer.hops != frame->count || !hddp_frame_next_note(&notes, HDDP_NOTE_HEARD, &list))
        return HDDP_NO_LIST;
    while (list.left >= ETH_ALEN) {
        if (read_be(&list, ETH_ALEN) == mac)
            return HDDP_LISTED;
    }
    return HDDP_NOT_LISTED;
}
