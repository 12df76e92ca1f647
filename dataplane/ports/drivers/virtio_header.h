/* The virtio-net header, by which Linux and guests say which offloads a frame still owes (virtio 1.2, 5.1.6).
 */
#pragma once

#include <linux/virtio_net.h>

#include "pipeline/partial_checksum.h"

/* Makes a GSO frame of the frame, or has `settle_checksum` deal with a lone checksum. `inserted` is how many
 * bytes have been put in ahead of the header's offsets. False if the header makes no sense. */
bool virtio_header_apply(const struct virtio_net_hdr *header, struct rte_mbuf *frame, unsigned inserted,
                         typeof(partial_checksum_finish) *settle_checksum);

/* For any frame. */
struct virtio_net_hdr virtio_header_for(const struct rte_mbuf *frame);
