#include "root/expected.h"

#include <ctype.h>
#include <string.h>

#include "lib/mac.h"
#include "lib/memory.h"
#include "lib/text.h"

static void release_device(struct expected_device *device)
{
    free(device->id);
    free(device->name);
}

void expected_release(struct expected *expected)
{
    for (size_t i = 0; i < expected->count; i++)
        release_device(&expected->devices[i]);
    free(expected->devices);
    *expected = (struct expected){0};
}

void expected_add(struct expected *expected, const char *id, const char *name)
{
    /* The room doubles whenever the count is a power of two. */
    if ((expected->count & (expected->count - 1)) == 0)
        expected->devices =
            memory_resize(expected->devices, (2 * expected->count + 1) * sizeof *expected->devices);
    expected->devices[expected->count++] = (struct expected_device){id ? memory_format("%s", id) : NULL,
                                                                    name ? memory_format("%s", name) : NULL};
}

/* A no-break space becomes a plain one too. The caller frees the result. */
static char *fold_case(const char *text)
{
    char *folded = memory_format("%s", text);
    char *out = folded;

    for (; *text; text++) {
        bool is_space = text_after(text, "\xc2\xa0");

        *out++ = (char)(is_space ? ' ' : tolower((unsigned char)*text));
        text += is_space;
    }
    *out = 0;
    return folded;
}

static char *key_of(const struct expected_device *device)
{
    return fold_case(device->id ? device->id : device->name);
}

/* Takes over the key and the value. */
static void put(json_t *index, char *key, json_t *value)
{
    json_object_set_new_nocheck(index, key, value);
    free(key);
}

void expected_replace(struct expected *expected, struct expected *fresh)
{
    json_t *times = json_object();
    json_t *listed = json_object();
    size_t n = 0;

    for (size_t i = 0; i < expected->count; i++) {
        if (expected->devices[i].is_missing)
            put(times, key_of(&expected->devices[i]), json_integer(expected->devices[i].missing_since_ms));
    }
    for (size_t i = 0; i < fresh->count; i++) {
        struct expected_device device = fresh->devices[i];
        char *key = key_of(&device);

        device.is_missing = json_object_get(times, key);
        device.missing_since_ms = json_integer_value(json_object_get(times, key));
        if (json_object_get(listed, key))
            release_device(&device);
        else
            fresh->devices[n++] = device;
        put(listed, key, json_true());
    }
    expected_release(expected);
    *expected = (struct expected){fresh->devices, n};
    *fresh = (struct expected){0};
    json_decref(times);
    json_decref(listed);
}

/* Every word that stands for a known node: its ID, name, datapath ID and decimal number. */
static json_t *index_nodes(const struct registry *registry)
{
    json_t *index = json_object();

    REGISTRY_FOREACH (entry, &registry->nodes) {
        struct error error;
        uint64_t number;

        put(index, fold_case(entry->key), json_true());
        put(index, fold_case(registry_text(entry->members, "name")), json_true());
        put(index, fold_case(registry_text(entry->members, "dpid")), json_true());
        if (mac_from_text(entry->key, &number, &error))
            put(index, memory_format("%llu", (unsigned long long)number), json_true());
    }
    return index;
}

void expected_check(struct expected *expected, const struct registry *registry, int64_t now_ms)
{
    json_t *known = expected->count > 0 ? index_nodes(registry) : NULL;

    for (size_t i = 0; i < expected->count; i++) {
        struct expected_device *device = &expected->devices[i];
        char *key = key_of(device);

        if (!device->is_missing)
            device->missing_since_ms = now_ms;
        device->is_missing = device->id ? !registry_find_node(registry, key) : !json_object_get(known, key);
        free(key);
    }
    json_decref(known);
}

const struct expected_device *expected_find_missing(const struct expected *expected, const char *word)
{
    for (size_t i = 0; i < expected->count; i++) {
        const struct expected_device *device = &expected->devices[i];

        if (device->is_missing && ((device->id && strcasecmp(device->id, word) == 0) ||
                                   (device->name && strcasecmp(device->name, word) == 0)))
            return device;
    }
    return NULL;
}
