/* A Linux interface in any network namespace, and those of its settings that matter to XDP. An open one keeps
 * its namespace alive, so close it soon. */
#pragma once

#include <net/if.h>
#include <stdbool.h>
#include <stdint.h>

#define NAMESPACE_PATH_SIZE 272

enum interface_kind {
    INTERFACE_HARDWARE,
    INTERFACE_VETH,
    INTERFACE_OTHER,
};

struct interface {
    struct nl_sock *socket;
    char name[IFNAMSIZ];
    int index;
    enum interface_kind kind;
    bool is_up;
    bool has_chosen_qdisc; /* not one that Linux gives by default */
    uint32_t mtu;
    uint32_t gro_max_size;
    int peer_index;
    int peer_namespace; /* the ID that this one's namespace has for it, or -1 if they are the same */
    uint64_t requested; /* a bit for each feature */
    uint64_t active;
};

/* Close it whatever the outcome. */
bool interface_open(struct interface *interface, int index);

/* `path` is where the peer's namespace was found last, or empty. It is looked for among those that have a
 * name or a process, and entering it takes CAP_SYS_ADMIN. */
bool interface_open_peer(struct interface *peer, const struct interface *veth,
                         char path[NAMESPACE_PATH_SIZE]);

void interface_close(struct interface *interface);

/* The bits of the features that ethtool -k calls so. The list ends with NULL. */
uint64_t interface_features(const struct interface *interface, const char *const *names);

/* Both bring the structure up to date, which shows what the driver has made of the request. */
void interface_request(struct interface *interface, uint64_t features, uint64_t wanted);
void interface_set_gro_max_size(struct interface *interface, uint32_t size);

/* These two are for one in the switch's own namespace. IPv6's link-local addresses do not count. */
bool interface_has_address(const struct interface *interface);

/* Whether it can send what another interface's native XDP has redirected. True if Linux is too old to say. */
bool interface_takes_redirects(int index);
