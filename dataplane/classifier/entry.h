/* A rule's place in a classifier. */
#pragma once

#include "classifier/rule.h"
#include "lib/hash_set.h"

/* The owner embeds one for each rule. */
struct classifier_entry {
    union {
        struct hash_link link;                /* if it is the top entry of its match */
        struct classifier_entry *children[2]; /* if not */
    };
    struct classifier_entry *shadowed; /* by the top entry: see shadowed.h */
    uint32_t rule;
    bool is_top;    /* it has the highest priority for its match */
    bool is_placed; /* in a subtable; the same as `is_top` unless changes are staged */
};
