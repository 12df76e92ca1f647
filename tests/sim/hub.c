#include "hub.h"

#include "agenda.h"
#include "lib/memory.h"
#include "node/node.h"
#include "protocols/etdp/etdp_key.h"
#include "root/root.h"

#define MAX_STATIONS 7
#define MISHAPS 8
#define LOOK_NS (250 * NS_PER_MS)
#define PATIENCE_NS (60 * NS_PER_SECOND)

struct station {
    struct node_port port;
    struct node node;
    struct hub *hub;
    bool is_running;
    uint64_t wake_at;
};

struct hub {
    struct prng prng;
    struct node_settings settings;
    struct agenda agenda;
    uint64_t now;
    uint64_t n_steps;
    unsigned loss_percent;
    unsigned n_stations;
    struct station stations[MAX_STATIONS]; /* the root first */
    struct root root;
};

static void send_frame(struct node_port *port, const uint8_t *frame, size_t size)
{
    struct station *sender = CONTAINER_OF(node_real_port(port), struct station, port);
    struct hub *hub = sender->hub;

    for (struct station *station = hub->stations; station < hub->stations + hub->n_stations; station++) {
        if (station != sender && prng_below(&hub->prng, 100) >= hub->loss_percent)
            agenda_add_frame(&hub->agenda, (struct happening){hub->now + 100 * NS_PER_US, station}, frame,
                             size);
    }
}

static void wake(struct station *station)
{
    uint64_t deadline = node_run(&station->node, station->hub->now);

    if (deadline < station->wake_at) {
        station->wake_at = deadline;
        agenda_add(&station->hub->agenda, (struct happening){deadline, station});
    }
}

static void toggle(struct hub *hub, unsigned index)
{
    static const struct node_host host = {send_frame};
    static const struct root_host root_host;
    struct station *station = &hub->stations[index];

    station->is_running = !station->is_running;
    if (!station->is_running) {
        if (index == 0)
            root_release(&hub->root);
        node_release(&station->node);
        return;
    }
    hub->settings.etdp.id = index + 1;
    hub->settings.etdp.kind = index == 0 ? ETDP_KIND_ROOT : ETDP_KIND_SWITCH;
    hub->settings.etdp.seed = prng_next(&hub->prng);
    station->hub = hub;
    station->wake_at = CLOCK_NEVER;
    node_init(&station->node, &hub->settings, &host);
    if (index == 0)
        root_init(&hub->root, &station->node.etdp, &root_host, NULL);
    node_add_port(&station->node, &station->port, &(struct node_port_settings){1, index + 1}, hub->now);
    node_set_up(&station->port, true, hub->now);
    wake(station);
}

static void run_for(struct hub *hub, uint64_t duration_ns)
{
    uint64_t end = hub->now + duration_ns;

    for (struct happening happening; agenda_take(&hub->agenda, end, &happening); free(happening.frame)) {
        struct station *station = happening.node;

        hub->now = happening.at;
        if (!station->is_running || (!happening.frame && happening.at != station->wake_at))
            continue;
        if (happening.frame)
            node_receive(&station->port, happening.frame, happening.size, hub->now);
        else
            station->wake_at = CLOCK_NEVER;
        hub->n_steps++;
        wake(station);
    }
    hub->now = end;
}

static bool is_mapped(const struct hub *hub)
{
    const struct view *view = hub->root.view;
    unsigned n_running = 0;
    bool good = true;

    for (unsigned i = 0; i < hub->n_stations; i++)
        n_running += hub->stations[i].is_running;
    for (uint32_t i = 0; i < view->n_nodes; i++)
        good &= view->nodes[i].n_arcs == n_running - 1 && (i == 0 || view->nodes[i].parent != VIEW_NONE);
    return good && view->n_nodes == n_running;
}

/* It must also stay so for two rounds. */
static bool comes_to_rest(struct hub *hub)
{
    uint64_t give_up_at = hub->now + PATIENCE_NS;
    uint64_t mapped_since = hub->now;

    while (hub->now < give_up_at && hub->now < mapped_since + 2 * NS_PER_MS * hub->settings.etdp.period_ms) {
        run_for(hub, LOOK_NS);
        mapped_since = is_mapped(hub) ? mapped_since : hub->now;
    }
    return hub->now < give_up_at;
}

bool hub_shake(uint64_t seed, uint64_t *n_steps, struct error *error)
{
    static const char secret[] = "the simulated segment's key";
    struct hub *hub = memory_zeroed(sizeof *hub);
    struct etdp_key *key;
    bool good;

    *hub = (struct hub){{seed}, {.etdp.period_ms = 1000, .runs_etdp = true}, .now = NS_PER_SECOND};
    key = prng_below(&hub->prng, 4) ? NULL : etdp_key_create(secret, sizeof secret);
    hub->settings.etdp.wire = (struct etdp_wire){ETDP_DEFAULT_ETHERTYPE, key};
    hub->settings.bfd_interval_us = prng_below(&hub->prng, 2) * 100000;
    hub->loss_percent = prng_below(&hub->prng, 2) * 10;
    hub->n_stations = 3 + prng_below(&hub->prng, MAX_STATIONS - 2);
    for (unsigned n = 0; n < hub->n_stations + MISHAPS; n++) {
        toggle(hub,
               n < hub->n_stations ? (n + seed) % hub->n_stations : prng_below(&hub->prng, hub->n_stations));
        run_for(hub, prng_below(&hub->prng, 10 * NS_PER_US << prng_below(&hub->prng, 18)));
    }
    if (!hub->stations[0].is_running)
        toggle(hub, 0);
    hub->loss_percent = 0;
    good = comes_to_rest(hub) ||
           ERROR_SET(error, "%u nodes on a hub, BFD at %u us, %s key: no rest after a minute",
                     hub->n_stations, hub->settings.bfd_interval_us, key ? "a" : "no");
    for (unsigned i = 0; i < hub->n_stations; i++) {
        if (hub->stations[i].is_running)
            toggle(hub, i);
    }
    *n_steps += hub->n_steps;
    agenda_release(&hub->agenda);
    etdp_key_destroy(key);
    free(hub);
    return good;
}
