#include "protocols/hddp/hddp_chart_notes.h"

/* What a switch has said of itself outweighs a reply. */
static struct hddp_chart_node *find_device(const struct hddp_chart *chart, uint64_t id)
{
    struct hddp_chart_node *node = hddp_chart_find(chart, id);

    return node && !node->owner ? node : NULL;
}

static void read_descriptions_and_losses(struct hddp_chart *chart, const struct hddp_frame *reply)
{
    struct hddp_description description;
    struct hddp_loss loss;
    struct reader value;

    for (struct reader notes = hddp_frame_notes(reply);
         hddp_frame_next_note(&notes, HDDP_NOTE_DESCRIPTION, &value);) {
        if (hddp_frame_read_description(value, &description) && find_device(chart, description.id))
            hddp_chart_describe(chart, &description);
    }
    for (struct reader notes = hddp_frame_notes(reply);
         hddp_frame_next_note(&notes, HDDP_NOTE_LOSS, &value);) {
        if (hddp_frame_read_loss(value, &loss) && find_device(chart, loss.id))
            hddp_chart_lose(chart, &loss);
    }
}

unsigned hddp_chart_notes_read(struct hddp_chart *chart, const struct hddp_frame *reply, uint64_t now)
{
    struct reader notes = hddp_frame_notes(reply);
    struct hddp_chart_node *node;
    unsigned n_left_out = 0;
    struct reader value;

    read_descriptions_and_losses(chart, reply);
    while (hddp_frame_next_note(&notes, HDDP_NOTE_DETAILS, &value)) {
        struct hddp_details details;
        struct hddp_port_name name;

        if (!hddp_notes_read_details(&value, &details) || !(node = find_device(chart, details.id)))
            continue;
        hddp_inventory_take_details(chart, node, &details, reply->trailer.round);
        while (value.left > 0 && hddp_notes_read_port_name(&value, &name))
            n_left_out += !hddp_inventory_take_port_name(chart, node->inventory, &name);
    }
    for (notes = hddp_frame_notes(reply); hddp_frame_next_note(&notes, HDDP_NOTE_ATTACHED, &value);) {
        struct attached_device device;
        uint64_t reporter;

        if (hddp_notes_read_attached(value, &reporter, &device, now) && (node = find_device(chart, reporter)))
            n_left_out += !hddp_inventory_take_attached(chart, node, &device, reply->trailer.round);
    }
    return n_left_out;
}
