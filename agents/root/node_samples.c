#include "root/node_samples.h"

#include <stdlib.h>
#include <string.h>

#include "lib/metrics_json.h"
#include "lib/text.h"

/* These describe a root's map, so another root's would count nodes twice, and a node's would be forged. */
#define ROOTS_PREFIX "knit_root_"
#define OUTCOME_FAMILY ROOTS_PREFIX "node_poll_success"
#define FAMILY_OVERHEAD 256

void node_samples_init(struct node_samples *samples)
{
    *samples = (struct node_samples){json_object()};
}

void node_samples_release(struct node_samples *samples)
{
    json_decref(samples->by_id);
}

static void forget(struct node_samples *samples, const char *id)
{
    samples->size -= json_integer_value(json_object_get(json_object_get(samples->by_id, id), "size"));
    json_object_del(samples->by_id, id);
}

/* Returns the size of what stays. */
static size_t drop_roots_families(json_t *families)
{
    size_t size = 0;
    const char *name;
    json_t *family;
    void *next;

    json_object_foreach_safe(families, next, name, family)
    {
        if (text_after(name, ROOTS_PREFIX))
            json_object_del(families, name);
        else
            size += FAMILY_OVERHEAD + json_string_length(json_array_get(family, 0)) +
                    json_string_length(json_array_get(family, 1));
    }
    return size;
}

bool node_samples_take(struct node_samples *samples, const char *id, const char *name, json_t *result,
                       struct error *error)
{
    json_t *families = result ? metrics_json_import(json_object_get(result, "families"),
                                                    METRICS_LABELS({"node", id}, {"node_name", name}), error)
                              : NULL;
    size_t size = drop_roots_families(families);
    json_t *entry = json_pack("{ss}", "name", name);
    bool good = families;

    forget(samples, id);
    if (size > NODE_SAMPLES_MAX_SIZE || samples->size + size > NODE_SAMPLES_MAX_TOTAL)
        good =
            ERROR_SET(error,
                      "a root keeps at most %zu MiB of metrics for a node, and %zu MiB for all; scrape this "
                      "node itself",
                      NODE_SAMPLES_MAX_SIZE >> 20, NODE_SAMPLES_MAX_TOTAL >> 20);
    if (good) {
        json_object_update_new(entry, json_pack("{sI sO}", "size", (json_int_t)size, "families", families));
        samples->size += size;
    }
    json_object_set_new(samples->by_id, id, entry);
    json_decref(families);
    return good;
}

bool node_samples_have_failed(const struct node_samples *samples, const char *id)
{
    json_t *entry = json_object_get(samples->by_id, id);

    return entry && !json_object_get(entry, "families");
}

void node_samples_keep_only(struct node_samples *samples, json_t *ids)
{
    const char *id;
    json_t *entry;
    void *next;

    json_object_foreach_safe(samples->by_id, next, id, entry)
    {
        if (!json_object_get(ids, id))
            forget(samples, id);
    }
}

static void add_families(json_t *all, json_t *families)
{
    const char *name;
    json_t *family;

    json_object_foreach (families, name, family) {
        json_t *known = json_object_get(all, name);

        if (known)
            json_array_append(known, json_array_get(family, 1));
        else
            json_object_set_new(all, name, json_copy(family));
    }
}

json_t *node_samples_gather(const struct node_samples *samples)
{
    struct text_builder builder;
    struct metrics outcomes = {.stream = text_builder_start(&builder), .family = OUTCOME_FAMILY};
    json_t *all = json_object();
    const char *id;
    json_t *entry;
    char *text;

    json_object_foreach (samples->by_id, id, entry) {
        const char *name = json_string_value(json_object_get(entry, "name"));
        json_t *families = json_object_get(entry, "families");

        metrics_add(&outcomes, METRICS_LABELS({"node", id}, {"node_name", name}), families != NULL);
        add_families(all, families);
    }
    text = text_builder_finish(&builder);
    json_object_set_new(all, OUTCOME_FAMILY,
                        json_pack("[ss]", "Whether the last poll of the node's metrics worked.", text));
    free(text);
    return all;
}
