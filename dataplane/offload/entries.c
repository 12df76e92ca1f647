/* Each table's entries are the leaves of a path-compressed trie, in which a bit is 0, 1 or wild. Its form
 * depends only on what it holds, so it is never rebuilt. */
#include "offload/entries.h"

#include <string.h>

#include "lib/memory.h"
#include "offload/bit_order.h"

#define NO_PRIORITIES ((struct priority_span){UINT16_MAX, 0})

/* It has two or three children. All entries below it are alike in the bits before its own. */
struct entry_branch {
    struct entry_node node;
    struct entry_node *children[BIT_WILD + 1];
    struct entry *sample; /* one of those entries */
};

void entries_init(struct entries *entries)
{
    bit_order_init();
    *entries = (struct entries){0};
}

void entry_list_add(struct entry_list *list, struct entry *entry)
{
    if (list->count == list->room) {
        list->room = MAX(16, 2 * list->room);
        list->items = memory_resize(list->items, list->room * sizeof(struct entry *));
    }
    list->items[list->count++] = entry;
}

static int compare_priorities(const void *one, const void *other)
{
    return (*(struct entry *const *)other)->priority - (*(struct entry *const *)one)->priority;
}

void entry_list_sort(struct entry_list *list)
{
    if (list->count > 1)
        qsort(list->items, list->count, sizeof(struct entry *), compare_priorities);
}

void entry_get_match(const struct entry *entry, struct match *match)
{
    *match = (struct match){.mask = entry->mask->bits};
    for (unsigned i = 0; i < entry->mask->n_words; i++)
        match->value.words[entry->mask->word_at[i]] = entry->values[i];
}

/* NULL if it is an entry. */
static struct entry_branch *as_branch(struct entry_node *node)
{
    return node->position < BIT_POSITIONS ? (struct entry_branch *)node : NULL;
}

static struct entry *sample_of(struct entry_node *node)
{
    return as_branch(node) ? as_branch(node)->sample : CONTAINER_OF(node, struct entry, node);
}

static struct entry_node *first_child(const struct entry_branch *branch)
{
    return branch->children[branch->children[0] ? 0 : branch->children[1] ? 1 : BIT_WILD];
}

/* Brings the spans up to date, from this branch upwards. */
static void gather_spans(struct entry_branch *branch)
{
    for (; branch; branch = branch->node.parent) {
        struct priority_span spans[] = {NO_PRIORITIES, NO_PRIORITIES, NO_PRIORITIES};

        for (unsigned bit = 0; bit <= BIT_WILD; bit++) {
            const struct entry_node *child = branch->children[bit];

            for (unsigned i = 0; child && i < ARRAY_SIZE(spans); i++) {
                spans[i].lowest = MIN(spans[i].lowest, child->spans[i].lowest);
                spans[i].highest = MAX(spans[i].highest, child->spans[i].highest);
            }
        }
        if (memcmp(branch->node.spans, spans, sizeof branch->node.spans) == 0)
            return;
        memcpy(branch->node.spans, spans, sizeof branch->node.spans);
    }
}

void entry_refile(struct entry *entry)
{
    for (unsigned i = 0; i < ARRAY_SIZE(entry->node.spans); i++)
        entry->node.spans[i] = NO_PRIORITIES;
    entry->node.spans[MIN(entry->role, ROLE_MARK)] = (struct priority_span){entry->priority, entry->priority};
    gather_spans(entry->node.parent);
}

/* The pointer that leads to the node. */
static struct entry_node **link_to(struct entries *entries, unsigned table, const struct entry_node *node)
{
    struct entry_node **link = node->parent ? node->parent->children : &entries->roots[table];

    while (*link != node)
        link++;
    return link;
}

/* Follows the match down for as long as there is a way. */
static struct entry_node *descend(struct entry_node *node, const struct match *match)
{
    struct entry_node *child;

    while (as_branch(node) && (child = as_branch(node)->children[bit_order_read(match, node->position)]))
        node = child;
    return node;
}

/* The branch for this position above `node`, which is made if there is none. `match` is of a sample of it. */
static struct entry_branch *branch_at(struct entries *entries, unsigned position, struct entry_node *node,
                                      const struct match *match)
{
    struct entry *sample = sample_of(node);
    struct entry_branch *branch;

    while (node->parent && node->parent->node.position >= position)
        node = &node->parent->node;
    if (node->position == position)
        return as_branch(node);
    branch = memory_zeroed(sizeof *branch);
    *branch = (struct entry_branch){*node, .sample = sample_of(node)};
    branch->node.position = position;
    branch->children[bit_order_read(match, position)] = node;
    *link_to(entries, sample->table, node) = &branch->node;
    node->parent = branch;
    return branch;
}

static struct entry *make_entry(unsigned table, const struct match *match, uint16_t priority)
{
    struct mask *mask = mask_intern(&match->mask);
    struct entry *entry = memory_zeroed(sizeof *entry + mask->n_words * sizeof entry->values[0]);

    entry->table = table;
    entry->priority = priority;
    entry->mask = mask;
    entry->node.position = BIT_POSITIONS;
    for (unsigned i = 0; i < mask->n_words; i++)
        entry->values[i] = match->value.words[mask->word_at[i]];
    return entry;
}

struct entry *entries_intern(struct entries *entries, unsigned table, const struct match *match,
                             uint16_t priority)
{
    struct entry_node **link = &entries->roots[table];
    struct entry_branch *parent = NULL;
    struct entry *entry;

    if (*link) {
        struct entry_node *nearest = descend(*link, match);
        struct match other;
        unsigned position;

        entry_get_match(sample_of(nearest), &other);
        position = bit_order_first_difference(match, &other);
        if (position == BIT_POSITIONS)
            return sample_of(nearest);
        parent = branch_at(entries, position, nearest, &other);
        link = &parent->children[bit_order_read(match, position)];
    }
    entry = make_entry(table, match, priority);
    entry->node.parent = parent;
    *link = &entry->node;
    entries->count++;
    entry_refile(entry);
    return entry;
}

/* Puts a branch's only child in its place. Returns the lowest branch that is left. */
static struct entry_branch *prune(struct entries *entries, unsigned table, struct entry_branch *branch)
{
    struct entry_node *child = first_child(branch);

    if (!!branch->children[0] + !!branch->children[1] + !!branch->children[BIT_WILD] != 1)
        return branch;
    *link_to(entries, table, &branch->node) = child;
    child->parent = branch->node.parent;
    free(branch);
    return child->parent;
}

void entries_destroy(struct entries *entries, struct entry *entry)
{
    struct entry_branch *parent = entry->node.parent;

    *link_to(entries, entry->table, &entry->node) = NULL;
    /* A branch has its sample from a child, so those that have this one follow each other. */
    for (struct entry_branch *each = parent; each && each->sample == entry; each = each->node.parent)
        each->sample = sample_of(first_child(each));
    if (parent)
        gather_spans(prune(entries, entry->table, parent));
    entries->count--;
    mask_release(entry->mask);
    free(entry);
}

struct query {
    const struct entry *entry;
    struct match match;
    struct entry_search search;
    struct entry_list *found; /* or NULL */
    struct entry *last_found;
    size_t n_found;
    uint64_t n_steps;
};

static bool is_in_range(const struct entry_search *search, struct priority_span span)
{
    return span.lowest <= span.highest && span.lowest <= search->highest && span.highest >= search->lowest;
}

static bool may_hold_any(const struct entry_search *search, const struct entry_node *node)
{
    return is_in_range(search, node->spans[search->least_role]) ||
           (search->least_role == ROLE_GUARD && is_in_range(search, node->spans[ROLE_MARK]));
}

/* As far as these bits tell. */
static bool overlaps(const struct match *match, const struct entry *entry, const struct flow_key *bits)
{
    const struct mask *mask = entry->mask;
    uint64_t apart = 0;

    for (unsigned i = 0; i < mask->n_words; i++) {
        unsigned word = mask->word_at[i];

        apart |= bits->words[word] & match->mask.words[word] & mask->word_mask[i] &
                 (match->value.words[word] ^ entry->values[i]);
    }
    return apart == 0;
}

/* False once the search is to end. */
static bool visit(struct query *query, struct entry_node *node)
{
    const struct entry_branch *branch = as_branch(node);
    unsigned bit;

    if (query->n_steps++ == query->search.max_steps)
        return false;
    if (!may_hold_any(&query->search, node) ||
        !overlaps(&query->match, sample_of(node), &bits_above[bit_depth(node->position)]))
        return true;
    if (!branch) {
        if (sample_of(node) == query->entry)
            return true;
        query->last_found = sample_of(node);
        if (query->found)
            entry_list_add(query->found, query->last_found);
        return ++query->n_found < query->search.limit;
    }
    bit = bit_order_read(&query->match, node->position);
    for (unsigned i = 0; i <= BIT_WILD; i++) {
        const bool agrees = i == bit || i == BIT_WILD || bit == BIT_WILD;

        if (agrees && branch->children[i] && !visit(query, branch->children[i]))
            return false;
    }
    return true;
}

static void search_table(struct entries *entries, struct query *query)
{
    struct entry_node *root = entries->roots[query->entry->table];

    if (!query->search.max_steps)
        query->search.max_steps = UINT64_MAX;
    entry_get_match(query->entry, &query->match);
    visit(query, root);
    entries->n_steps += query->n_steps;
}

bool entries_find_overlaps(struct entries *entries, const struct entry *entry, struct entry_search search,
                           struct entry_list *found)
{
    struct query query = {entry, .search = search, .found = found};

    search_table(entries, &query);
    return query.n_steps <= query.search.max_steps;
}

struct entry *entries_find_overlap(struct entries *entries, const struct entry *entry,
                                   struct entry_search search)
{
    struct query query = {entry, .search = search};

    query.search.limit = 1;
    search_table(entries, &query);
    return query.last_found;
}
