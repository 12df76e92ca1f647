/* What the translator notes of a packet's way, so that it can be cached as a path. */
#pragma once

#include "pipeline/gso_frame.h"
#include "pipeline/ops.h"
#include "pipeline/path.h"

/* A longer way is translated for each packet. */
#define SKETCH_MAX_OPS 128
#define SKETCH_MAX_LESSONS 16
#define SKETCH_MAX_MARKS 256

struct path_sketch {
    bool is_cacheable;
    uint32_t size;             /* of the packet, by path_size_of() */
    struct path_guards guards; /* what a later packet must pass, besides having the same key */
    unsigned n_hops;           /* that every packet of the path makes */
    unsigned n_marks;
    struct table_set tables; /* that were searched */
    struct flow_key read;    /* bits that actions have read */
    uint32_t hops[PATH_MAX_HOPS];
    struct lesson_note lessons[SKETCH_MAX_LESSONS];
    uint64_t marks[SKETCH_MAX_MARKS]; /* see path_watch.h */
};

/* As check_pkt_larger sees it: of a GSO frame, its largest segment. */
static inline uint32_t path_size_of(const struct rte_mbuf *frame)
{
    struct gso_frame_layout layout;

    if (UNLIKELY(gso_frame_is(frame)) && gso_frame_get_layout(frame, &layout))
        return MIN(frame->pkt_len, layout.payload + layout.segment_size);
    return frame->pkt_len;
}

static inline void path_sketch_start(struct path_sketch *sketch, uint32_t size)
{
    memset(sketch, 0, offsetof(struct path_sketch, hops));
    sketch->is_cacheable = true;
    sketch->size = size;
    sketch->guards.max_size = UINT32_MAX;
}

/* The most bytes that path_sketch_write() takes. */
#define SKETCH_MAX_PATH_SIZE                                                                  \
    (sizeof(struct path) + sizeof(uint32_t[PATH_MAX_HOPS + 1]) + sizeof(struct path_guards) + \
     sizeof(struct lesson_note[SKETCH_MAX_LESSONS]) + sizeof(struct path_ops) +               \
     sizeof(struct op[SKETCH_MAX_OPS]))

/* What follows a translated path's hops and guards, unless it has a shortcut. */
struct path_ops {
    uint32_t count;
    struct op items[];
};

/* Writes the path of a packet that came in on that port. Returns its end. */
void *path_sketch_write(const struct path_sketch *sketch, const struct op *ops, unsigned n_ops,
                        uint16_t in_port, struct path *path);
