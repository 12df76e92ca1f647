#include "protocols/etdp/etdp_rekey.h"

#include "lib/clock.h"

static const struct etdp_key *key_in_use(const struct etdp *etdp, const struct etdp_port *port)
{
    return port->uses_previous_key ? etdp->settings.wire.previous_key : etdp->settings.wire.key;
}

static const struct etdp_key *choose_previous(const struct etdp_wire *wire, struct etdp_keys keys)
{
    if (keys.kept)
        return keys.kept;
    return etdp_key_equals(keys.current, wire->key) && wire->has_previous_key ? wire->previous_key
                                                                              : wire->key;
}

bool etdp_rekey_check(const struct etdp *etdp, struct etdp_keys keys, struct error *error)
{
    const struct etdp_key *previous = choose_previous(&etdp->settings.wire, keys);
    const struct etdp_port *port;

    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        const struct etdp_key *used = key_in_use(etdp, port);

        if (port->link.has_neighbour && !etdp_key_equals(used, keys.current) &&
            !etdp_key_equals(used, previous))
            return ERROR_SET(
                error,
                "the neighbour on port %u still uses an earlier key, and would be cut off; finish "
                "the last change of key first",
                etdp_port_real_number(port));
    }
    return true;
}

void etdp_rekey(struct etdp *etdp, struct etdp_keys keys, uint64_t now)
{
    struct etdp_wire *wire = &etdp->settings.wire;
    const struct etdp_key *previous = choose_previous(wire, keys);
    struct etdp_wire fresh = {wire->ethertype, etdp_key_copy(keys.current),
                              !etdp_key_equals(previous, keys.current)};
    bool is_change = !etdp_key_equals(keys.current, wire->key);
    struct etdp_port *port;

    fresh.previous_key = fresh.has_previous_key ? etdp_key_copy(previous) : NULL;
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        port->uses_previous_key =
            fresh.has_previous_key && !etdp_key_equals(key_in_use(etdp, port), fresh.key);
        port->owes_request |= is_change && port->is_live;
    }
    etdp->keeps_previous_key = keys.kept;
    etdp_key_destroy(wire->key);
    etdp_key_destroy(wire->previous_key);
    *wire = fresh;
    etdp->previous_key_used_at = now;
    etdp->deadline = 0;
}

void etdp_rekey_follow(struct etdp *etdp, struct etdp_port *port, const struct etdp_frame *frame,
                       uint64_t now)
{
    bool shares_current = port->seen.mtu && port->seen.key_print == etdp_key_print(etdp->settings.wire.key);

    port->uses_previous_key = frame->has_previous_key && !shares_current;
    if (frame->has_previous_key)
        etdp->previous_key_used_at = now;
}

void etdp_rekey_settle(struct etdp *etdp, uint64_t now)
{
    struct etdp_wire *wire = &etdp->settings.wire;
    bool has_neighbour = false;
    struct etdp_port *port;

    if (!wire->has_previous_key || etdp->keeps_previous_key)
        return;
    TAILQ_FOREACH (port, &etdp->ports, siblings) {
        if (port->link.has_neighbour && port->uses_previous_key)
            return;
        has_neighbour |= port->link.has_neighbour;
    }
    if (!has_neighbour ||
        !etdp_has_reached(etdp, etdp->previous_key_used_at + ETDP_REKEY_GRACE_SECONDS * NS_PER_SECOND, now))
        return;
    etdp_key_destroy(wire->previous_key);
    wire->previous_key = NULL;
    wire->has_previous_key = false;
    TAILQ_FOREACH (port, &etdp->ports, siblings)
        port->uses_previous_key = false;
}
