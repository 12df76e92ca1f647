/* What guests and Linux hand over with work still owed: virtqueues, BIG TCP, and unfinished checksums in
 * tunnels. Whatever is accepted is forwarded, and prepared as for a NIC. */
#include "lib/memory.h"
#include "pipeline/big_tcp.h"
#include "pipeline/frame.h"
#include "pipeline/ingress.h"
#include "pipeline/partial_checksum.h"
#include "ports/drivers/transmit_offload.h"
#include "ports/drivers/virtqueue.h"
#include "switch.h"

#define QUEUE_SIZE 8
#define REGION_SIZE 8192
#define BYTES_PER_PLACE 64
#define AVAILABLE_AT (QUEUE_SIZE * sizeof(struct vring_desc))
#define USED_AT (AVAILABLE_AT + BYTES_PER_PLACE)
#define BIG_TCP_STEP 1800

enum kind {
    WRITE,    /* into the guest's memory, at the place that the argument gives */
    FEATURES, /* a bit of the argument for each */
    TAKE,
    FILL,      /* with this frame, as often as the argument says */
    BIG_TCP,   /* the transport's offset, the segment size, and the start of a frame as long as the argument
                  says */
    FROM_VETH, /* a frame, as through AF_XDP */
    KINDS,
};

static struct guest guest;
static struct virtqueue queue;

static void prepare_for_nic(const struct rte_mbuf *frame)
{
    struct gso_frame_layout layout;
    struct rte_mbuf *copy;

    if (!gso_frame_is(frame) || !gso_frame_get_layout(frame, &layout) ||
        !gso_frame_is_plain(frame, &layout) || !transmit_offload_can_describe(frame, &layout) ||
        !(copy = frame_copy(frame->pool, frame)))
        return;
    transmit_offload_describe(copy, true);
    REQUIRE(copy->l2_len + copy->l3_len + copy->l4_len == layout.payload && layout.payload <= copy->data_len);
    rte_pktmbuf_free(copy);
}

static void forward(struct rte_mbuf **frames, unsigned n)
{
    for (unsigned i = 0; i < n; i++) {
        REQUIRE(frames[i]->pkt_len <= FRAME_MAX_SIZE);
        prepare_for_nic(frames[i]);
    }
    if (n > 0)
        ingress_receive(knitd.datapath->pipelines[0], &switch_port(0)->port, frames, n);
}

static void write_memory(const struct step *step)
{
    const size_t at = (size_t)step->argument * BYTES_PER_PLACE;

    memcpy(guest.regions[at / REGION_SIZE].mapped + at % REGION_SIZE, step->bytes,
           MIN(step->size, REGION_SIZE - at % REGION_SIZE));
}

static void fill(const struct step *step, struct rte_mbuf *frame)
{
    const unsigned n = 1 + step->argument % BURST;
    const uint16_t before = queue.next;
    struct transmit_loss loss = {0};
    struct rte_mbuf *frames[BURST];

    for (unsigned i = 0; i < n; i++)
        frames[i] = frame;
    virtqueue_fill(&queue, frames, n, &loss);
    REQUIRE((uint16_t)(queue.next - before) >= n - loss.packets &&
            (uint16_t)(queue.next - before) <= QUEUE_SIZE);
    rte_pktmbuf_free(frame);
}

static void cut(const struct step *step, struct rte_mempool *pool)
{
    struct reader reader = {step->bytes, step->size};
    struct big_tcp big = {.size = ETH_HLEN + UINT16_MAX + 1 + step->argument * BIG_TCP_STEP};
    struct rte_mbuf *pieces[BIG_TCP_MAX_PIECES];
    uint8_t *bytes = memory_zeroed(big.size);
    bool lacks_mbufs;

    big.transport = read_u16(&reader);
    big.segment_size = read_u16(&reader);
    big.segment_size = MAX(big.segment_size, 256); /* or cutting up takes all the time */
    big.bytes = reader.overrun ? bytes : memcpy(bytes, reader.at, reader.left);
    forward(pieces, big_tcp_cut(big, pool, pieces, &lacks_mbufs));
    free(bytes);
}

static void carry_out(const struct step *step)
{
    struct rte_mempool *pool = knitd.datapath->fabric.pool;
    struct rte_mbuf *frames[BURST];

    switch (step->kind % KINDS) {
    case WRITE:
        write_memory(step);
        break;
    case FEATURES:
        guest.header_size = step->argument & 1 ? 12 : 10;
        guest.merges_buffers = (step->argument & 3) == 3;
        guest.has_event_indexes = step->argument & 4;
        guest.sends_offloads = step->argument & 8;
        break;
    case TAKE:
        forward(frames, virtqueue_take(&queue, &(struct intake){pool}, frames));
        break;
    case FILL:
        fill(step, frame_create(pool, step->bytes, step->size));
        break;
    case BIG_TCP:
        cut(step, pool);
        break;
    case FROM_VETH:
        frames[0] = frame_create(pool, step->bytes, step->size);
        partial_checksum_finish_if_found(frames[0]);
        forward(frames, 1);
        break;
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    uint8_t *first = memory_zeroed(REGION_SIZE);
    uint8_t *second = memory_zeroed(REGION_SIZE);

    guest = (struct guest){
        12, true, false, true, -1, 2, {{0, REGION_SIZE, first}, {REGION_SIZE, REGION_SIZE, second}}};
    queue = (struct virtqueue){
        &guest,     (void *)first,  (void *)(first + AVAILABLE_AT), (void *)(first + USED_AT),
        QUEUE_SIZE, .interrupt = -1};
    switch_start((const char *[]){NULL});
    switch_add(&(struct step){.bytes = (const uint8_t *)"actions=2,3", .size = strlen("actions=2,3")});
    script_run((struct reader){data, size}, carry_out);
    switch_stop();
    free(first);
    free(second);
    return 0;
}
