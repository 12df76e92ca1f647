#include "protocols/attached_device.h"

#include <string.h>

#include "lib/memory.h"

bool attached_device_add(struct attached_table *table, const struct attached_device *device)
{
    struct attached_device *added;

    if (table->count == ATTACHED_MAX_DEVICES)
        return false;
    added = memory_zeroed(sizeof *added);
    *added = *device;
    TAILQ_INSERT_TAIL(table->devices, added, siblings);
    table->count++;
    table->has_changed = true;
    return true;
}

void attached_device_remove(struct attached_table *table, struct attached_device *device)
{
    TAILQ_REMOVE(table->devices, device, siblings);
    table->count--;
    table->has_changed = true;
    free(device);
}

bool attached_device_update(struct attached_device *device, const struct attached_device *fresh)
{
    struct attached_device old = *device;

    *device = *fresh;
    device->siblings = old.siblings;
    return old.id != fresh->id || old.port != fresh->port || old.type != fresh->type ||
           old.source != fresh->source || strcmp(old.name, fresh->name) != 0 ||
           strcmp(old.port_name, fresh->port_name) != 0 ||
           memcmp(&old.addresses, &fresh->addresses, sizeof old.addresses) != 0;
}

void attached_device_remove_on_port(struct attached_table *table, uint16_t port, enum attached_source source)
{
    for (struct attached_device *device = TAILQ_FIRST(table->devices), *next; device; device = next) {
        next = TAILQ_NEXT(device, siblings);
        if (device->port == port && (!source || device->source == source))
            attached_device_remove(table, device);
    }
}

const char *attached_device_source_name(enum attached_source source)
{
    return source == ATTACHED_BY_LLDP ? "lldp" : "neighbour-table";
}
