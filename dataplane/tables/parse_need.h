/* How deep frames must be parsed for the flows and groups that exist. */
#pragma once

#include <knit/util.h>

#include "base/flow_key.h"

struct parse_need {
    _Alignas(CACHE_LINE) atomic_uint depth;
    _Alignas(CACHE_LINE) size_t users[PARSE_DEPTHS];
};

/* Call before publishing what needs the depth: when it returns, no packet in flight is parsed less. */
void parse_need_add(struct parse_need *need, enum parse_depth depth);

/* Call after withdrawing it. */
void parse_need_remove(struct parse_need *need, enum parse_depth depth);
