/* A table's flows with conjunction actions. A lookup needs all of them that match, where a classifier finds
 * only the best. Flows with one mask and one priority cannot overlap, so each such set has a classifier of
 * its own. All zeros is empty. */
#pragma once

#include "classifier/classifier.h"

struct clause_set {
    struct classifier classifier;
    uint32_t rank;
    const struct mask *mask; /* only compared */
    struct hash_link link;
};

/* Never changed once published, and sorted by falling rank. */
struct clause_view {
    unsigned count;
    struct clause_set *sets[];
};

struct clauses {
    _Atomic(struct clause_view *) view; /* NULL if there is no set */
    struct hash_set by_mask;
};

/* The one for rules like this, which it makes if need be. */
struct classifier *clauses_classifier_for(struct clauses *clauses, const struct rule *rule);

struct classifier_entry *clauses_find(const struct clauses *clauses, const struct match *match,
                                      uint16_t priority);
void clauses_for_each_classifier(struct clauses *clauses, void (*step)(struct classifier *classifier));

/* As classifier_tune(). It also drops the empty sets, so no transaction may be open. */
bool clauses_tune(struct clauses *clauses);
