#include "root/registry.h"

#include <assert.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "lib/memory.h"

const char *registry_text(json_t *members, const char *name)
{
    const char *text = json_string_value(json_object_get(members, name));

    return text ? text : "";
}

const char *registry_state_name(enum registry_state state)
{
    return state == REGISTRY_DOWN ? "down" : state == REGISTRY_UNREACHABLE ? "unreachable" : "up";
}

struct registry *registry_create(struct registry_time now)
{
    struct registry *registry = memory_zeroed(sizeof *registry);

    TAILQ_INIT(&registry->nodes.entries);
    TAILQ_INIT(&registry->links.entries);
    registry->started = now;
    return registry;
}

void registry_destroy(struct registry *registry)
{
    REGISTRY_FOREACH (entry, &registry->nodes)
        entry->is_doomed = true;
    registry_sweep(registry);
    hash_set_clear(&registry->nodes.by_key);
    hash_set_clear(&registry->links.by_key);
    history_release(&registry->history);
    free(registry);
}

static uint64_t hash_key(const char *key)
{
    return hash_bytes(hash_seed, key, strlen(key));
}

static struct registry_entry *find(const struct registry_table *table, const char *key)
{
    uint64_t hash = hash_key(key);

    HASH_SET_FOREACH_WITH_HASH (link, &table->by_key, hash) {
        struct registry_entry *entry = CONTAINER_OF(link, struct registry_entry, by_key);

        if (strcmp(entry->key, key) == 0)
            return entry;
    }
    return NULL;
}

static_assert(offsetof(struct registry_node, entry) == 0 && offsetof(struct registry_link, entry) == 0,
              "nodes and links are allocated and freed as entries");

static struct registry_entry *take(struct registry_table *table, const char *key, json_t *members,
                                   size_t size)
{
    struct registry_entry *entry = find(table, key);

    if (entry)
        return entry;
    entry = memory_zeroed(size);
    snprintf(entry->key, sizeof entry->key, "%s", key);
    entry->members = json_incref(members);
    hash_set_insert(&table->by_key, &entry->by_key, hash_key(key));
    TAILQ_INSERT_TAIL(&table->entries, entry, siblings);
    return entry;
}

struct registry_node *registry_find_node(const struct registry *registry, const char *id)
{
    struct registry_entry *entry = find(&registry->nodes, id);

    return entry ? registry_node_of(entry) : NULL;
}

struct registry_node *registry_take_node(struct registry *registry, json_t *members)
{
    const char *id = registry_text(members, "id");

    if (!*id || strlen(id) > REGISTRY_MAX_ID_LENGTH || id[strspn(id, "0123456789abcdef:")])
        return NULL;
    return registry_node_of(take(&registry->nodes, id, members, sizeof(struct registry_node)));
}

struct registry_link *registry_take_link(struct registry *registry, json_t *members)
{
    static const char *const names[2][2] = {{"source", "source_port"}, {"target", "target_port"}};
    struct registry_node *ends[2];
    struct registry_link *link;
    uint32_t ports[2];
    char key[sizeof link->entry.key];

    for (unsigned i = 0; i < 2; i++) {
        json_t *port = json_object_get(members, names[i][1]);

        ends[i] = registry_find_node(registry, registry_text(members, names[i][0]));
        ports[i] = (uint32_t)json_integer_value(port);
        if (!ends[i] || !json_is_integer(port) || ports[i] != json_integer_value(port))
            return NULL;
    }
    snprintf(key, sizeof key, "%.*s %" PRIx32 " %.*s %" PRIx32, REGISTRY_MAX_ID_LENGTH, ends[0]->entry.key,
             ports[0], REGISTRY_MAX_ID_LENGTH, ends[1]->entry.key, ports[1]);
    link = registry_link_of(take(&registry->links, key, members, sizeof *link));
    memcpy(link->ends, ends, sizeof ends);
    memcpy(link->ports, ports, sizeof ports);
    return link;
}

static bool is_within(json_t *members, json_t *others)
{
    const char *name;
    json_t *value;

    json_object_foreach (members, name, value) {
        if (strcmp(name, "delay_us") != 0 && strcmp(name, "last_seen_ms") != 0 &&
            !json_equal(value, json_object_get(others, name)))
            return false;
    }
    return true;
}

static void note_members(struct registry *registry, struct registry_entry *entry, json_t *members)
{
    registry->revision += !is_within(members, entry->members) || !is_within(entry->members, members);
    json_incref(members);
    json_decref(entry->members);
    entry->members = members;
    entry->last_map = registry->n_maps;
}

static void note_departure(struct registry_table *table, struct registry_entry *entry)
{
    json_t *members = json_copy(entry->members);

    json_object_del(members, "ports");
    json_decref(entry->members);
    entry->members = members;
    TAILQ_REMOVE(&table->entries, entry, siblings);
    TAILQ_INSERT_TAIL(&table->entries, entry, siblings);
}

static bool note_presence(struct registry *registry, struct registry_table *table, struct registry_time now)
{
    bool has_changed = false;

    for (struct registry_entry *entry = TAILQ_FIRST(&table->entries), *next; entry; entry = next) {
        next = TAILQ_NEXT(entry, siblings);
        if (entry->is_present == (entry->last_map == registry->n_maps))
            continue;
        has_changed = true;
        entry->is_present = !entry->is_present;
        entry->changed = now;
        entry->is_restored &= entry->state != REGISTRY_UP;
        if (entry->is_present)
            continue;
        note_departure(table, entry);
        if (table == &registry->nodes)
            registry_node_of(entry)->last_seen_ms = now.unix_ms;
    }
    return has_changed;
}

bool registry_observe(struct registry *registry, json_t *graph, struct registry_time now)
{
    bool has_changed;
    json_t *members;
    size_t i;

    registry->n_maps++;
    json_array_foreach (json_object_get(graph, "nodes"), i, members) {
        struct registry_node *node = registry_take_node(registry, members);

        if (node)
            note_members(registry, &node->entry, members);
    }
    json_array_foreach (json_object_get(graph, "links"), i, members) {
        struct registry_link *link = registry_take_link(registry, members);

        if (link)
            note_members(registry, &link->entry, members);
    }
    has_changed = note_presence(registry, &registry->nodes, now);
    has_changed |= note_presence(registry, &registry->links, now);
    registry->revision += has_changed;
    return has_changed;
}

static void sweep_table(struct registry *registry, struct registry_table *table)
{
    for (struct registry_entry *entry = TAILQ_FIRST(&table->entries), *next; entry; entry = next) {
        next = TAILQ_NEXT(entry, siblings);
        if (!entry->is_doomed)
            continue;
        hash_set_remove(&table->by_key, &entry->by_key);
        TAILQ_REMOVE(&table->entries, entry, siblings);
        json_decref(entry->members);
        free(entry);
        registry->revision++;
    }
}

void registry_sweep(struct registry *registry)
{
    REGISTRY_FOREACH (entry, &registry->links) {
        const struct registry_link *link = registry_link_of(entry);

        entry->is_doomed |= link->ends[0]->entry.is_doomed || link->ends[1]->entry.is_doomed;
    }
    sweep_table(registry, &registry->links);
    sweep_table(registry, &registry->nodes);
}
