#include "pipeline/capture.h"

#include "pipeline/frame.h"

void capture_frames(struct fabric *fabric, const struct port *port, bool is_outgoing,
                    struct rte_mbuf *const *frames, unsigned n)
{
    struct timespec now;

    clock_gettime(CLOCK_REALTIME, &now);
    for (unsigned i = 0; i < n; i++) {
        unsigned size = frames[i]->pkt_len;
        struct captured_frame *copy =
            handoff_reserve(fabric->captures, port->number % HANDOFF_SHARES, sizeof *copy + size);

        if (!copy) {
            fabric->n_uncaptured++;
            continue;
        }
        *copy = (struct captured_frame){copy->item, now, size, port->number, is_outgoing};
        frame_read(frames[i], 0, size, copy->frame);
        handoff_send(fabric->captures, &copy->item);
    }
}
