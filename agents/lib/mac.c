#include "lib/mac.h"

#include <net/ethernet.h>
#include <netinet/ether.h>
#include <stdio.h>
#include <stdlib.h>

#include <knit/bytes.h>

struct mac_text mac_to_text(uint64_t mac)
{
    struct mac_text written;
    uint8_t bytes[ETH_ALEN];

    store_be(bytes, sizeof bytes, mac);
    snprintf(written.text, sizeof written.text, "%02x:%02x:%02x:%02x:%02x:%02x", bytes[0], bytes[1], bytes[2],
             bytes[3], bytes[4], bytes[5]);
    return written;
}

bool mac_from_text(const char *text, uint64_t *mac, struct error *error)
{
    struct ether_addr address;

    if (!ether_aton_r(text, &address) || text[strspn(text, "0123456789abcdefABCDEF:")] ||
        strlen(text) >= sizeof(struct mac_text))
        return ERROR_SET(error, "'%s' is not a MAC address; write one such as 02:00:00:00:00:01", text);
    *mac = load_be(address.ether_addr_octet, ETH_ALEN);
    return true;
}

uint64_t mac_random(void)
{
    uint8_t mac[6];

    arc4random_buf(mac, sizeof mac);
    mac[0] = (mac[0] & ~1) | 2;
    return load_be(mac, sizeof mac);
}
