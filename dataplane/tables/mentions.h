/* Which programs name a port, a group or a meter. All zeros is an empty set. */
#pragma once

#include <stdbool.h>
#include <sys/queue.h>

#include "lib/hash_set.h"

enum mention_kind {
    MENTION_PORT,
    MENTION_GROUP,
    MENTION_METER,
};

struct mention {
    LIST_ENTRY(mention) siblings;
    struct mention_list *list;
    struct program *program;
};

/* False, with the mention unused, if the latest one of that thing is already the program's. */
bool mentions_add(struct hash_set *mentions, struct mention *mention, struct program *program,
                  enum mention_kind kind, uint32_t id);
void mentions_remove(struct hash_set *mentions, struct mention *mention);

/* `siblings` leads to the others. */
const struct mention *mentions_first(const struct hash_set *mentions, enum mention_kind kind, uint32_t id);
