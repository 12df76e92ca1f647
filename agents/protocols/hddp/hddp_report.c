#include "protocols/hddp/hddp_report.h"

#include <knit/util.h>

#include "protocols/hddp/hddp_notes.h"

/* Of a Details note's value. A reply that a device starts still has room for others after one of these. */
#define MAX_DETAILS_SIZE 512
#define MAX_PORT_ENTRY_SIZE (3 + HDDP_MAX_PORT_NAME_SIZE)

/* Devices of other implementations do not know that a reply is sealed, and add themselves. */
#define HEADROOM (8 * HDDP_DEVICE_SIZE)

struct report {
    struct hddp *hddp;
    struct hddp_port *port;
    struct hddp_frame frame;
};

/* One that speaks HDDP is on the map by itself. */
static bool is_reported(const struct hddp *hddp, const struct attached_device *device)
{
    const struct hddp_port *port;

    TAILQ_FOREACH (port, &hddp->ports, siblings) {
        if (port->number == device->port)
            return !hddp_neighbours_include(&port->neighbours, device->mac);
    }
    return false;
}

static struct hddp_details gather_details(const struct hddp *hddp)
{
    struct hddp_details details = {hddp->settings.id, .addresses = *hddp->addresses};
    const struct attached_device *device;

    TAILQ_FOREACH (device, hddp->attached, siblings)
        details.n_attached += is_reported(hddp, device);
    return details;
}

/* Names live ports from `*next` on, and leaves there the first that did not fit. Returns the size. */
static size_t write_details(const struct hddp_details *details, const struct hddp_port **next,
                            uint8_t value[MAX_DETAILS_SIZE])
{
    uint8_t *at = hddp_notes_append_details(value, details);

    for (; *next && at + MAX_PORT_ENTRY_SIZE <= value + MAX_DETAILS_SIZE;
         *next = TAILQ_NEXT(*next, siblings)) {
        if ((*next)->is_live && (*next)->name)
            at = hddp_notes_append_port_name(at, (*next)->number, (*next)->name);
    }
    return at - value;
}

bool hddp_report_add_details(const struct hddp *hddp, struct hddp_frame *reply)
{
    const struct hddp_port *next = TAILQ_FIRST(&hddp->ports);
    struct hddp_details details = gather_details(hddp);
    uint8_t value[MAX_DETAILS_SIZE];
    size_t size = write_details(&details, &next, value);

    if (next || !hddp_frame_has_room_for_note(reply, size))
        return false;
    memcpy(hddp_frame_add_note(reply, HDDP_NOTE_DETAILS, size), value, size);
    return true;
}

static void flush(struct report *report)
{
    struct hddp *hddp = report->hddp;
    uint8_t bytes[ETH_FRAME_LEN];

    if (report->frame.notes_size > 0) {
        hddp->counters.sent[HDDP_REPLY]++;
        hddp->send(report->port, bytes, hddp_keys_encode(&hddp->settings.keys, &report->frame, bytes));
    }
    report->frame.notes_size = 0;
}

static void add_note(struct report *report, enum hddp_note_type type, const uint8_t *value, size_t size)
{
    if (!hddp_frame_has_room_for_note(&report->frame, size + HEADROOM))
        flush(report);
    memcpy(hddp_frame_add_note(&report->frame, type, size), value, size);
}

static void add_all_details(struct report *report)
{
    const struct hddp_port *next = TAILQ_FIRST(&report->hddp->ports);
    struct hddp_details details = gather_details(report->hddp);
    uint8_t value[MAX_DETAILS_SIZE];

    while (next)
        add_note(report, HDDP_NOTE_DETAILS, value, write_details(&details, &next, value));
}

void hddp_report_send(struct hddp *hddp, struct hddp_port *port, const struct hddp_frame *blank,
                      bool with_details, uint64_t now)
{
    struct report report = {hddp, port, *blank};
    const struct attached_device *device;
    uint8_t value[HDDP_MAX_ATTACHED_SIZE];

    report.frame.source = port->mac;
    report.frame.trailer.flags = HDDP_SEALED;
    if (with_details)
        add_all_details(&report);
    TAILQ_FOREACH (device, hddp->attached, siblings) {
        if (is_reported(hddp, device))
            add_note(&report, HDDP_NOTE_ATTACHED, value,
                     hddp_notes_append_attached(value, hddp->settings.id, device, now) - value);
    }
    flush(&report);
}
