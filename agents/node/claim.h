/* Which of a port's frames belong to the agents. One list of patterns gives a function, a socket filter
 * and the eBPF filter, so they cannot disagree. Tagged frames are never claimed. */
#pragma once

#include <netinet/in.h>
#include <stdbool.h>

#include <knit/bytes.h>
#include <knit/claim_table.h>
#include <knit/ethernet.h>
#include <knit/util.h>

void claim_add_etdp(struct claim *claim, uint16_t ethertype);
void claim_add_bfd(struct claim *claim, uint64_t destination_mac);
void claim_add_arp(struct claim *claim, uint32_t target_ip);
void claim_add_hddp(struct claim *claim);

/* BFD over IPv6 to the port's address, and the neighbour discovery that concerns `own`. */
void claim_add_bfd_ipv6(struct claim *claim, uint64_t mac, const struct in6_addr *own);

/* Of any pattern but BFD's. */
uint16_t claim_ethertype(const struct claim_pattern *pattern);

/* Of a pattern for neighbour discovery. */
uint64_t claim_destination(const struct claim_pattern *pattern);

enum claim_kind claim_search(const struct claim *claim, const uint8_t *frame, size_t size);

static inline enum claim_kind claim_classify(const struct claim *claim, const uint8_t *frame, size_t size)
{
    bool may_match;

    if (UNLIKELY(size < ETH_HLEN))
        return CLAIM_NONE;
    may_match = load_be16(frame + ETH_TYPE_OFFSET) == ETH_P_ARP;
    may_match |= load_be16(frame + ETH_TYPE_OFFSET) == CLAIM_HDDP_ETHERTYPE;
    for (unsigned i = 0; i < CLAIM_MAX_LEADS; i++)
        may_match |= load_be32(frame) == claim->leads[i];
    return UNLIKELY(may_match) ? claim_search(claim, frame, size) : CLAIM_NONE;
}

/* Makes a packet socket receive only the claimed frames, or only the others. */
bool claim_filter_socket(const struct claim *claim, int socket, bool keeps_claimed);
