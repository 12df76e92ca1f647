/* One table's rules, and the search for the best rule that matches a key.
 *
 * The control thread makes every change; any number of RCU readers look up meanwhile. A lookup that
 * overlaps changes finds a rule at least as good as the worst answer of any moment in between, so
 * adding a rule before deleting its predecessor loses no packet. Any change may yield (lib/task.h).
 * All zeros is an empty classifier. */
#pragma once

#include "base/rcu.h"
#include "classifier/compilation.h"
#include "classifier/entry.h"

struct classifier {
    _Alignas(CACHE_LINE) _Atomic(struct classifier_view *) views[RCU_SNAPSHOTS];
    atomic_uint epoch; /* moves on before a removal that follows an insertion */

    _Alignas(CACHE_LINE) struct hash_set matches; /* the top entry for each; only those are in subtables */
    struct layout layout;
    struct compilation compilation;
    bool inserted_in_epoch;
    size_t planned_size;
    size_t changes_since_plan;
    bool changed_since_tuning;
    struct classifier_stage *stage; /* NULL unless changes are being held back */
};

/* Writes the best rule's number, or 0, for each of at most SUBTABLE_BURST keys. Returns what a key costs, in
 * the units of a subtable's cost. */
unsigned classifier_lookup(const struct classifier *classifier, const struct flow_key *const *keys,
                           unsigned n, uint32_t *found);

struct classifier_entry *classifier_find(const struct classifier *classifier, const struct match *match,
                                         uint16_t priority);

/* The entry with the highest priority for this match, or NULL. */
struct classifier_entry *classifier_find_top(const struct classifier *classifier, const struct mask *mask,
                                             const struct flow_key *value);

/* No entry with the same match and priority may be present. */
void classifier_insert(struct classifier *classifier, struct classifier_entry *entry);

/* Readers may use the entry's rule until a grace period has passed. */
void classifier_remove(struct classifier *classifier, struct classifier_entry *entry);

/* Call at intervals after changes, until it returns false. Once an interval has passed without any, it
 * chooses the subtables anew, if enough has changed to repay the work. It also has trees compiled. */
bool classifier_tune(struct classifier *classifier);

/* From here on readers see none of the changes, which classifier_find() does see. */
void classifier_stage(struct classifier *classifier);

/* Publishes them in the snapshot that is not in use, at a cost in proportion to their number. There is no
 * way back, and nothing may be reclaimed, until rcu_switch_snapshot() and classifier_finish_staged(). */
void classifier_prepare_staged(struct classifier *classifier);
void classifier_finish_staged(struct classifier *classifier);

/* For when the owner has reversed every change. */
void classifier_forget_staged(struct classifier *classifier);
