#include "tables/mentions.h"

#include <stdlib.h>

#include "lib/memory.h"

struct mention_list {
    struct hash_link link;
    uint64_t key;
    LIST_HEAD(, mention) mentions;
};

static uint64_t key_of(enum mention_kind kind, uint32_t id)
{
    return (uint64_t)kind << 32 | id;
}

static struct mention_list *find(const struct hash_set *mentions, uint64_t key)
{
    uint64_t hash = hash_mix(hash_seed, key);

    HASH_SET_FOREACH_WITH_HASH (link, mentions, hash) {
        if (CONTAINER_OF(link, struct mention_list, link)->key == key)
            return CONTAINER_OF(link, struct mention_list, link);
    }
    return NULL;
}

bool mentions_add(struct hash_set *mentions, struct mention *mention, struct program *program,
                  enum mention_kind kind, uint32_t id)
{
    struct mention_list *list = find(mentions, key_of(kind, id));

    if (!list) {
        list = memory_zeroed(sizeof *list);
        list->key = key_of(kind, id);
        hash_set_insert(mentions, &list->link, hash_mix(hash_seed, list->key));
    } else if (LIST_FIRST(&list->mentions)->program == program) {
        return false;
    }
    *mention = (struct mention){.list = list, .program = program};
    LIST_INSERT_HEAD(&list->mentions, mention, siblings);
    return true;
}

void mentions_remove(struct hash_set *mentions, struct mention *mention)
{
    LIST_REMOVE(mention, siblings);
    if (LIST_EMPTY(&mention->list->mentions)) {
        hash_set_remove(mentions, &mention->list->link);
        free(mention->list);
    }
}

const struct mention *mentions_first(const struct hash_set *mentions, enum mention_kind kind, uint32_t id)
{
    const struct mention_list *list = find(mentions, key_of(kind, id));

    return list ? LIST_FIRST(&list->mentions) : NULL;
}
