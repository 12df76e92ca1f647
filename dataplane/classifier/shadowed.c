/* An entry's priority starts with the bits of the path to it, from the top bit down. So all in a left subtree
 * are lower than all in the right one, while their parent may be anything. */
#include "classifier/shadowed.h"

#define TOP_BIT 0x8000U

static unsigned priority_of(const struct classifier_entry *entry)
{
    return rule_priority(rule_at(entry->rule));
}

/* The place that has the entry, or the empty one where it belongs. */
static struct classifier_entry **place_of(struct classifier_entry **place,
                                          const struct classifier_entry *entry)
{
    for (unsigned bit = TOP_BIT; *place && *place != entry; bit >>= 1)
        place = &(*place)->children[(priority_of(entry) & bit) != 0];
    return place;
}

void shadowed_insert(struct classifier_entry **root, struct classifier_entry *entry)
{
    entry->children[0] = entry->children[1] = NULL;
    *place_of(root, entry) = entry;
}

/* Any leaf below an entry can take its place. */
void shadowed_remove(struct classifier_entry **root, struct classifier_entry *entry)
{
    struct classifier_entry **place = place_of(root, entry);
    struct classifier_entry **last = place;
    struct classifier_entry *leaf = entry;

    while (leaf->children[0] || leaf->children[1]) {
        last = &leaf->children[!leaf->children[0]];
        leaf = *last;
    }
    *last = NULL;
    if (leaf != entry) {
        leaf->children[0] = entry->children[0];
        leaf->children[1] = entry->children[1];
        *place = leaf;
    }
}

static struct classifier_entry *better(struct classifier_entry *best, struct classifier_entry *entry,
                                       unsigned most)
{
    return priority_of(entry) <= most && (!best || priority_of(entry) > priority_of(best)) ? entry : best;
}

/* It is on the path of the highest priority allowed, or on the right edge of the last subtree to the left. */
struct classifier_entry *shadowed_below(struct classifier_entry *root, uint32_t rank)
{
    struct classifier_entry *to_the_left = NULL;
    struct classifier_entry *best = NULL;
    const unsigned most = rank - 2;

    if (rank < 2)
        return NULL;
    for (unsigned bit = TOP_BIT; root; bit >>= 1) {
        best = better(best, root, most);
        if (most & bit && root->children[0])
            to_the_left = root->children[0];
        root = root->children[(most & bit) != 0];
    }
    for (; to_the_left; to_the_left = to_the_left->children[to_the_left->children[1] != NULL])
        best = better(best, to_the_left, most);
    return best;
}
