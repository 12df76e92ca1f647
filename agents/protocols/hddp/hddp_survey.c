#include "protocols/hddp/hddp_survey.h"

#include "lib/clock.h"
#include "lib/memory.h"
#include "protocols/hddp/hddp_chart_notes.h"

/* A change brings a round forward: late enough for both ends to have seen it, and not too often. */
#define EARLY_DELAY_NS (20 * NS_PER_MS)
#define EARLY_GAP_NS (250 * NS_PER_MS)

#define INVENTED_PREFIX UINT64_C(0x020000000000) /* local and not a group */
#define INVENTED_MASK UINT64_C(0xfcffffffffff)

void hddp_survey_init(struct hddp_survey *survey, uint64_t asker, uint32_t period_ms)
{
    static const struct hddp_keys no_keys;

    *survey = (struct hddp_survey){asker, period_ms, .ask_early_at = CLOCK_NEVER, .keys = &no_keys};
    TAILQ_INIT(&survey->switches);
}

void hddp_survey_release(struct hddp_survey *survey)
{
    hddp_chart_release(&survey->chart);
}

struct hddp_switch *hddp_survey_find(const struct hddp_survey *survey, uint64_t id)
{
    const struct hddp_chart_node *node = hddp_chart_find(&survey->chart, id);

    return node ? node->owner : NULL;
}

static void ask_early(struct hddp_survey *survey, uint64_t now)
{
    survey->ask_early_at =
        MIN(survey->ask_early_at, MAX(now + EARLY_DELAY_NS, survey->asked_at + EARLY_GAP_NS));
}

void hddp_survey_add(struct hddp_survey *survey, struct hddp_switch *added, uint64_t now)
{
    TAILQ_INSERT_TAIL(&survey->switches, added, siblings);
    hddp_chart_set_owner(&survey->chart, added->id, added);
    ask_early(survey, now);
}

void hddp_survey_remove(struct hddp_survey *survey, struct hddp_switch *removed, uint64_t now)
{
    TAILQ_REMOVE(&survey->switches, removed, siblings);
    hddp_chart_set_owner(&survey->chart, removed->id, NULL);
    hddp_neighbours_clear(&removed->neighbours);
    free(removed->ports);
    removed->ports = NULL;
    removed->n_ports = 0;
    ask_early(survey, now);
}

uint64_t hddp_survey_invent_mac(uint64_t id, uint32_t port)
{
    struct prng mixer = {prng_next(&(struct prng){id}) + port};

    return INVENTED_PREFIX | (prng_next(&mixer) & INVENTED_MASK);
}

static struct hddp_switch_port *find_port(const struct hddp_switch *owner, uint32_t number)
{
    for (unsigned i = 0; i < owner->n_ports; i++) {
        if (owner->ports[i].number == number)
            return &owner->ports[i];
    }
    return NULL;
}

void hddp_survey_set_port(struct hddp_survey *survey, struct hddp_switch *owner, struct hddp_switch_port port,
                          bool is_up, uint64_t now)
{
    struct hddp_switch_port *known = find_port(owner, port.number);

    if (known && is_up) {
        survey->chart.n_changes += strcmp(known->name, port.name) != 0;
        *known = port;
    } else if (known) {
        *known = owner->ports[--owner->n_ports];
        hddp_chart_lose(&survey->chart, &(struct hddp_loss){owner->id, port.number});
        ask_early(survey, now);
    } else if (is_up && owner->n_ports < HDDP_MAX_SWITCH_PORTS) {
        owner->ports = memory_resize(owner->ports, (owner->n_ports + 1) * sizeof port);
        owner->ports[owner->n_ports++] = port;
        ask_early(survey, now);
    }
}

const char *hddp_survey_port_name(const struct hddp_chart_node *node, uint32_t port)
{
    const struct hddp_switch_port *known = node->owner ? find_port(node->owner, port) : NULL;

    return known ? known->name : hddp_inventory_port_name(node, port);
}

void hddp_survey_set_attached(struct hddp_survey *survey, const struct hddp_switch *owner,
                              const struct ip_addresses *addresses, const struct attached_device *devices,
                              unsigned count)
{
    struct hddp_chart_node *node = hddp_chart_find(&survey->chart, owner->id);
    struct hddp_details details = {owner->id, .addresses = *addresses};

    for (const struct attached_device *device = devices; device < devices + count; device++) {
        if (!hddp_neighbours_include(&owner->neighbours, device->mac))
            details.n_attached += hddp_inventory_take_attached(&survey->chart, node, device, survey->round);
    }
    hddp_inventory_take_details(&survey->chart, node, &details, survey->round);
}

/* A signature covers the source address, so each port then needs a frame of its own. */
static void transmit(struct hddp_survey *survey, struct hddp_switch *sender,
                     const struct hddp_switch_port *ports, unsigned n_ports, struct hddp_frame *frame)
{
    uint8_t bytes[ETH_FRAME_LEN];

    survey->counters.sent[frame->opcode]++;
    if (survey->keys->count == 0) {
        sender->send(sender, ports, n_ports, bytes, hddp_frame_encode(frame, bytes));
        return;
    }
    for (const struct hddp_switch_port *port = ports; port < ports + n_ports; port++) {
        frame->source = port->mac;
        sender->send(sender, port, 1, bytes, hddp_keys_encode(survey->keys, frame, bytes));
    }
}

static struct hddp_frame start_frame(const struct hddp_survey *survey, enum hddp_opcode opcode, uint64_t id,
                                     uint32_t port)
{
    return (struct hddp_frame){.destination = HDDP_BROADCAST,
                               .opcode = opcode,
                               .count = 1,
                               .devices = {{HDDP_TYPE_SDN, id, port, port}},
                               .has_trailer = true,
                               .trailer = {0, survey->asker, survey->round, survey->period_ms, 1}};
}

static void see(struct hddp_survey *survey, struct hddp_chart_place from, struct hddp_chart_place to,
                bool is_both_ways)
{
    survey->counters.drops[HDDP_DROP_TABLE_FULL] += !hddp_chart_see(&survey->chart, from, to, is_both_ways);
}

static void receive_request(struct hddp_survey *survey, struct hddp_switch *receiver,
                            const struct hddp_switch_port *port, const struct hddp_frame *request)
{
    const struct hddp_switch *origin = hddp_survey_find(survey, request->devices[0].id);
    struct hddp_frame reply;

    if (request->count == 1) {
        for (unsigned i = 0; origin && i < origin->n_ports; i++) {
            if (origin->ports[i].mac == request->source)
                see(survey, (struct hddp_chart_place){origin->id, origin->ports[i].number},
                    (struct hddp_chart_place){receiver->id, port->number}, false);
        }
    } else if (!hddp_frame_names_parent(request, port->mac)) {
        reply = start_frame(survey, HDDP_REPLY, receiver->id, port->number);
        reply.destination = request->source;
        reply.form = request->form;
        reply.has_trailer = request->has_trailer;
        transmit(survey, receiver, port, 1, &reply);
    }
}

/* What a switch has said of itself outweighs a reply, which may have been on its way meanwhile. */
static bool is_credible(const struct hddp_survey *survey, const struct hddp_device *device, uint32_t port)
{
    const struct hddp_switch *known = hddp_survey_find(survey, device->id);

    return known ? find_port(known, port) != NULL : device->type != HDDP_TYPE_SDN;
}

static void see_hop(struct hddp_survey *survey, const struct hddp_device *from, const struct hddp_device *to)
{
    if (!is_credible(survey, from, from->out_port) || !is_credible(survey, to, to->in_port))
        return;
    see(survey, (struct hddp_chart_place){from->id, from->out_port},
        (struct hddp_chart_place){to->id, to->in_port}, true);
    hddp_chart_set_type(&survey->chart, from->id, from->type);
    hddp_chart_set_type(&survey->chart, to->id, to->type);
}

static void receive_reply(struct hddp_survey *survey, const struct hddp_switch *receiver,
                          const struct hddp_switch_port *port, const struct hddp_frame *reply, uint64_t now)
{
    if (reply->destination != port->mac)
        return;
    for (unsigned i = 1; i < reply->count; i++)
        see_hop(survey, &reply->devices[i - 1], &reply->devices[i]);
    if (!(reply->trailer.flags & HDDP_SEALED))
        see_hop(survey, &reply->devices[reply->count - 1],
                &(struct hddp_device){HDDP_TYPE_SDN, receiver->id, port->number});
    survey->counters.drops[HDDP_DROP_TABLE_FULL] += hddp_chart_notes_read(&survey->chart, reply, now);
    if (reply->trailer.flags & HDDP_CHANGED)
        ask_early(survey, now);
}

void hddp_survey_receive(struct hddp_survey *survey, struct hddp_switch *receiver, uint32_t in_port,
                         const uint8_t *bytes, size_t size, uint64_t now)
{
    const struct hddp_switch_port *port = find_port(receiver, in_port);
    struct hddp_frame frame;

    if (!hddp_frame_decode(bytes, size, &frame)) {
        survey->counters.drops[HDDP_DROP_MALFORMED]++;
        return;
    }
    if (!hddp_keys_accept(survey->keys, &frame, bytes)) {
        survey->counters.drops[HDDP_DROP_UNAUTHENTIC]++;
        return;
    }
    if (!port || (frame.has_trailer && frame.opcode != HDDP_HELLO && frame.trailer.asker != survey->asker))
        return;
    if (survey->keys->count > 0 && frame.opcode != HDDP_HELLO &&
        survey->round - frame.trailer.round >= HDDP_FRESH_ROUNDS) {
        survey->counters.drops[HDDP_DROP_STALE]++;
        return;
    }
    survey->counters.received[frame.opcode]++;
    frame.trailer.period_ms = frame.opcode == HDDP_HELLO ? frame.trailer.period_ms : survey->period_ms;
    /* Other switches never read the list. */
    if (frame.opcode != HDDP_REQUEST || frame.count > 1)
        hddp_neighbours_hear(&receiver->neighbours, &frame, now);
    if (frame.opcode == HDDP_REQUEST)
        receive_request(survey, receiver, port, &frame);
    else if (frame.opcode == HDDP_REPLY)
        receive_reply(survey, receiver, port, &frame, now);
}

static void ask(struct hddp_survey *survey, uint64_t now)
{
    struct hddp_switch *sender;

    survey->round = survey->round == UINT32_MAX ? 1 : survey->round + 1;
    survey->asked_at = now;
    survey->ask_early_at = CLOCK_NEVER;
    TAILQ_FOREACH (sender, &survey->switches, siblings) {
        struct hddp_frame request = start_frame(survey, HDDP_REQUEST, sender->id, 0);
        struct hddp_neighbour silent;

        request.trailer.asked_at_ms = (now + survey->calendar_offset_ns) / NS_PER_MS;
        while (hddp_neighbours_take_silent(&sender->neighbours, now, &silent))
            continue;
        hddp_neighbours_list(&sender->neighbours, &request, now);
        if (sender->n_ports > 0)
            transmit(survey, sender, sender->ports, sender->n_ports, &request);
    }
}

uint64_t hddp_survey_run(struct hddp_survey *survey, uint64_t now)
{
    bool is_new_period = now >= survey->period_ends_at;

    if (is_new_period) {
        survey->period_ends_at = now + survey->period_ms * NS_PER_MS;
        hddp_chart_age(&survey->chart);
    }
    if (is_new_period || now >= survey->ask_early_at)
        ask(survey, now);
    return MIN(survey->period_ends_at, survey->ask_early_at);
}
