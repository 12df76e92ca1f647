/* Frames go through both parsers, through rewrites, and through the tables with and without the cache of
 * paths. Each pair must agree. */
#include "devices.h"
#include "lib/memory.h"
#include "mbufs.h"
#include "openflow/codec/action_codec.h"
#include "pipeline/ingress.h"
#include "pipeline/parse.h"
#include "pipeline/rewrite.h"
#include "ports/drivers/kernel_frames.h"
#include "ports/port_queues.h"
#include "switch.h"

#define BYTES_PER_EXTENSION 32

enum kind {
    FRAME,
    KERNEL_FRAME, /* a stripped tag, a virtio-net header and a frame, which the argument extends with zeros */
    REWRITES,     /* OpenFlow 1.3's actions, for the frames that follow */
    LINE,         /* a flow, group or meter as text */
    FLAP,
    PAUSE,
    KINDS,
};

static struct action_store store;
static struct action_list rewrites;

/* Its buffer ends with the frame. Release with free(mbuf.buf_addr). */
static struct rte_mbuf tight_mbuf(const struct step *step)
{
    size_t size = MIN(step->size, FRAME_SEGMENT_SIZE);
    uint8_t *buffer = memory_zeroed(RTE_PKTMBUF_HEADROOM + size);

    memcpy(buffer + RTE_PKTMBUF_HEADROOM, step->bytes, size);
    return (struct rte_mbuf){.buf_addr = buffer,
                             .buf_len = RTE_PKTMBUF_HEADROOM + size,
                             .data_off = RTE_PKTMBUF_HEADROOM,
                             .data_len = size,
                             .pkt_len = size,
                             .nb_segs = 1};
}

static void require_same_fields(const struct packet *one, const struct packet *other)
{
    REQUIRE(one->key.words[0] == other->key.words[0] && one->network == other->network);
    for (const struct field *field = fields; field < fields + FIELD_STANDARD_COUNT; field++) {
        uint8_t values[2][FIELD_MAX_SIZE];

        if (!field_is_in_key(field, &one->key))
            continue;
        field_unplace(field, one->key.bytes + field->key_offset, values[0]);
        field_unplace(field, other->key.bytes + field->key_offset, values[1]);
        if (memcmp(values[0], values[1], field->size) != 0)
            script_fail("the keys differ in %s", field->name);
    }
    if (one->key.headers & KEY_HAS_TRANSPORT)
        REQUIRE(one->transport == other->transport && one->ip_end == other->ip_end);
}

static struct packet compare_parsers(struct rte_mbuf *frame, enum parse_depth depth)
{
    struct packet plain = {0};
    struct packet quick;

    memset(&quick, 0xa5, sizeof quick);
    packet_init(&plain, frame, 1);
    packet_init(&quick, frame, 1);
    REQUIRE(parse_frame_quickly(&quick, depth) == parse_frame(&plain, depth));
    require_same_fields(&plain, &quick);
    return plain;
}

/* What a later table sees must be what it would see of the rewritten frame on arrival. */
static void parse_and_rewrite(const struct step *step)
{
    struct rte_mbuf frame = tight_mbuf(step);
    struct packet packet;

    compare_parsers(&frame, PARSE_LINK);
    packet = compare_parsers(&frame, PARSE_ALL);
    for (const struct action *action = rewrites.items; action < rewrites.items + rewrites.count; action++) {
        struct packet fresh;

        if (action->type == ACTION_OUTPUT || action->type == ACTION_GROUP)
            continue;
        if (rewrite(&packet, action))
            break;
        fresh = packet;
        parse_frame(&fresh, PARSE_ALL);
        fresh.key.headers ^= (fresh.key.headers ^ packet.key.headers) & KEY_CAME_EXPIRING;
        require_same_fields(&fresh, &packet);
    }
    free(frame.buf_addr);
}

/* As a packet socket would read it. */
static unsigned read_from_kernel(const struct step *step, struct rte_mbuf **frames)
{
    struct intake intake = {knitd.datapath->fabric.pool, kernel_frames_create()};
    const struct kernel_frame *io = &intake.posted->slots[0].io;
    struct reader reader = {step->bytes, step->size};
    struct stripped_tag tag;
    size_t size;
    unsigned n;

    tag.type = read_u16(&reader);
    tag.tci = read_u16(&reader);
    size = reader.left + step->argument * BYTES_PER_EXTENSION;
    mbufs_limit(FRAME_MAX_SEGMENTS); /* one slot will do */
    REQUIRE(kernel_frames_post(&intake) == 1);
    mbufs_limit(MBUFS_USUAL_LIMIT);
    for (size_t part = 0, left = size; part < io->n_parts && left > 0; part++) {
        size_t filled = MIN(left, io->parts[part].iov_len);
        size_t given = MIN(reader.left, filled);

        memcpy(memset(io->parts[part].iov_base, 0, filled), read_bytes(&reader, given), given);
        left -= filled;
    }
    n = kernel_frames_collect(&intake, 0, size, tag, frames);
    kernel_frames_destroy(intake.posted);
    return n;
}

/* Returns a digest of what came out, which must not depend on what the mbufs held before. */
static uint64_t forward(const struct step *step, bool uses_cache, uint8_t filling)
{
    struct pipeline *pipeline = knitd.datapath->pipelines[0];
    struct rte_mbuf *frames[BIG_TCP_MAX_PIECES];
    unsigned n;

    pipeline->budget = (struct cache_budget){uses_cache, CACHE_CREDIT, CACHE_REST};
    if (!uses_cache)
        path_cache_clear(pipeline->cache); /* the translator's has no budget */
    mbufs_fill_with(filling);
    devices_digest = 0;
    if (step->kind % KINDS == FRAME)
        switch_receive(step);
    else if ((n = read_from_kernel(step, frames)))
        ingress_receive(pipeline, &switch_port(0)->port, frames, n);
    return devices_digest;
}

static void compare_ways(const struct step *step)
{
    uint64_t cached;

    forward(step, true, 0x00); /* fills the cache, and teaches the learning switch */
    cached = forward(step, true, 0xff);
    if (switch_tables()->meters.by_id.count == 0)
        REQUIRE(forward(step, false, 0x45) == cached);
}

static void carry_out(const struct step *step)
{
    switch (step->kind % KINDS) {
    case FRAME:
        if (step->size >= ETH_HLEN)
            parse_and_rewrite(step);
        compare_ways(step);
        break;
    case KERNEL_FRAME:
        compare_ways(step);
        break;
    case REWRITES:
        store.used = 0;
        if (actions_read(&(struct reader){step->bytes, step->size}, OFP_VERSION_1_4, &store, &rewrites))
            rewrites.count = 0;
        break;
    case LINE:
        switch_add(step);
        break;
    case FLAP:
        switch_flap(step);
        break;
    case PAUSE:
        switch_wait(step);
        break;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    switch_start((const char *[]){NULL});
    port_queues_remove(switch_port(2), QUEUE_ID_ALL, knitd.datapath->pipelines[0]);
    switch_port(0)->port.least_depth = PARSE_NOTHING; /* as a DPDK port's */
    rewrites = (struct action_list){store.actions, 0};
    script_run((struct reader){data, size}, carry_out);
    switch_stop();
    return 0;
}
