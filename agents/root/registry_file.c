#include "root/registry_file.h"

#include <string.h>

#include "lib/memory.h"

#define MAX_NUMBER (INT64_C(1) << 53) /* exact in any reader of JSON, and far from an overflow */
#define REMEDY "restore it from a backup, or remove it to start afresh"

static const char *const causes[REGISTRY_CAUSES] = {
    [REGISTRY_LINKS_FAILED] = "links-failed", [REGISTRY_LINK_FAILED] = "link-failed",
    [REGISTRY_CUT_OFF] = "cut-off",           [REGISTRY_ROOT_ALONE] = "root-alone",
    [REGISTRY_DRAINED] = "drained",
};

static json_t *encode_entry(const struct registry_entry *entry)
{
    json_t *members = json_copy(entry->members);

    json_object_del(members, "ports");
    return json_pack("{so ss sI}", "members", members, "state", registry_state_name(entry->state), "since_ms",
                     (json_int_t)entry->since_ms);
}

static json_t *encode_node(const struct registry_node *node, int64_t now_ms)
{
    json_t *encoded = encode_entry(&node->entry);

    json_object_set_new(encoded, "last_seen_ms",
                        json_integer(node->entry.is_present ? now_ms : node->last_seen_ms));
    if (registry_is_lost(&node->entry))
        json_object_set_new(encoded, "cause", json_string(causes[node->cause]));
    return encoded;
}

static json_t *encode_link(const struct registry_link *link)
{
    json_t *encoded = encode_entry(&link->entry);

    json_object_set_new(encoded, "reported", json_boolean(link->is_reported));
    json_object_set_new(encoded, "failed_alone", json_boolean(link->failed_alone));
    return encoded;
}

static void encode_entries(const struct registry *registry, bool present, json_t *nodes, json_t *links,
                           int64_t now_ms)
{
    REGISTRY_FOREACH (entry, &registry->nodes) {
        if (entry->state != REGISTRY_NEW && entry->is_present == present)
            json_array_append_new(nodes, encode_node(registry_node_of(entry), now_ms));
    }
    REGISTRY_FOREACH (entry, &registry->links) {
        if (entry->state != REGISTRY_NEW && entry->is_present == present)
            json_array_append_new(links, encode_link(registry_link_of(entry)));
    }
}

char *registry_file_encode(const struct registry *registry, int64_t now_ms)
{
    json_t *nodes = json_array();
    json_t *links = json_array();
    json_t *file = json_pack("{si so so so}", "format", REGISTRY_FILE_FORMAT, "nodes", nodes, "links", links,
                             "history", history_list(&registry->history, HISTORY_MAX_EVENTS));
    char *text;

    /* What is present comes last, since it will have left last if it is not there after the restart. */
    encode_entries(registry, false, nodes, links, now_ms);
    encode_entries(registry, true, nodes, links, now_ms);
    text = memory_checked(json_dumps(file, JSON_COMPACT));
    json_decref(file);
    return text;
}

static bool decode_number(json_t *object, const char *name, int64_t *number)
{
    json_t *value = json_object_get(object, name);

    *number = json_integer_value(value);
    return json_is_integer(value) && *number >= 0 && *number < MAX_NUMBER;
}

/* An entry that is restored already is in the file twice. */
static bool decode_entry(const struct registry *registry, struct registry_entry *entry, json_t *encoded)
{
    if (entry->is_restored)
        return false;
    entry->is_restored = true;
    entry->changed = registry->started;
    for (enum registry_state state = REGISTRY_UP; state <= REGISTRY_UNREACHABLE; state++) {
        if (strcmp(registry_text(encoded, "state"), registry_state_name(state)) == 0)
            entry->state = state;
    }
    return entry->state != REGISTRY_NEW && decode_number(encoded, "since_ms", &entry->since_ms);
}

static bool decode_node(struct registry *registry, json_t *encoded)
{
    struct registry_node *node = registry_take_node(registry, json_object_get(encoded, "members"));

    if (!node || !decode_entry(registry, &node->entry, encoded) ||
        !decode_number(encoded, "last_seen_ms", &node->last_seen_ms))
        return false;
    for (enum registry_cause cause = 0; cause < REGISTRY_CAUSES; cause++) {
        if (strcmp(registry_text(encoded, "cause"), causes[cause]) == 0) {
            node->cause = cause;
            return true;
        }
    }
    return !registry_is_lost(&node->entry);
}

static bool decode_link(struct registry *registry, json_t *encoded)
{
    struct registry_link *link = registry_take_link(registry, json_object_get(encoded, "members"));

    if (!link)
        return false;
    link->is_reported = json_is_true(json_object_get(encoded, "reported"));
    link->failed_alone = json_is_true(json_object_get(encoded, "failed_alone"));
    return decode_entry(registry, &link->entry, encoded);
}

static bool decode_event(struct registry *registry, json_t *event)
{
    int64_t serial;
    int64_t time_ms;

    if (!decode_number(event, "serial", &serial) || serial <= registry->history.last_serial ||
        !decode_number(event, "time_ms", &time_ms) || !*registry_text(event, "event") ||
        !*registry_text(event, "text"))
        return false;
    history_append(&registry->history, json_incref(event));
    return true;
}

static bool decode_list(struct registry *registry, json_t *file, const char *name,
                        bool (*decode)(struct registry *registry, json_t *item), struct error *error)
{
    json_t *list = json_object_get(file, name);
    json_t *item;
    size_t i;

    if (!json_is_array(list))
        return ERROR_SET(error, "it is damaged, and has no list \"%s\"; " REMEDY, name);
    json_array_foreach (list, i, item) {
        if (!decode(registry, item))
            return ERROR_SET(error, "it is damaged at item %zu of \"%s\"; " REMEDY, i + 1, name);
    }
    return true;
}

static bool decode_file(struct registry *registry, json_t *file, struct error *error)
{
    json_int_t format = json_integer_value(json_object_get(file, "format"));

    if (format > REGISTRY_FILE_FORMAT)
        return ERROR_SET(error,
                         "it has format %lld, and this knit-root reads format %d; run the newer knit-root, "
                         "or remove the file to start afresh",
                         format, REGISTRY_FILE_FORMAT);
    if (format < 1)
        return ERROR_SET(error, "it is damaged, and has no format number; " REMEDY);
    return decode_list(registry, file, "nodes", decode_node, error) &&
           decode_list(registry, file, "links", decode_link, error) &&
           decode_list(registry, file, "history", decode_event, error);
}

struct registry *registry_file_decode(const char *text, size_t size, struct registry_time now,
                                      struct error *error)
{
    json_error_t problem;
    json_t *file = json_loadb(text, size, 0, &problem);
    struct registry *registry;

    if (!file) {
        error_format(error, "it is damaged at byte %d (%s); " REMEDY, problem.position, problem.text);
        return NULL;
    }
    registry = registry_create(now);
    if (!decode_file(registry, file, error)) {
        registry_destroy(registry);
        registry = NULL;
    }
    json_decref(file);
    return registry;
}
