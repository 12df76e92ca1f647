#include "tables/group_mod.h"

#include <stdlib.h>

#include "lib/memory.h"
#include "tables/cascade.h"

/* Makes room for one more item. The room doubles whenever the count is a power of two. */
static void *extend(void *items, unsigned count, size_t size)
{
    return count & (count - 1) ? items : memory_resize(items, size * MAX(2 * count, 1));
}

struct bucket_spec *group_mod_add_bucket(struct group_mod *mod)
{
    struct group_spec *spec = &mod->spec;

    spec->buckets = extend(spec->buckets, spec->n_buckets, sizeof *spec->buckets);
    return &spec->buckets[spec->n_buckets++];
}

struct selected_field *group_mod_add_field(struct group_mod *mod)
{
    struct group_selection *selection = &mod->spec.selection;

    selection->fields = extend(selection->fields, selection->n_fields, sizeof *selection->fields);
    return &selection->fields[selection->n_fields++];
}

void group_mod_release(struct group_mod *mod)
{
    free(mod->spec.buckets);
    free(mod->spec.selection.fields);
}

static int compare_ids(const void *a, const void *b)
{
    return (*(const uint32_t *)a > *(const uint32_t *)b) - (*(const uint32_t *)a < *(const uint32_t *)b);
}

enum openflow_error group_mod_number_buckets(struct bucket_spec *buckets, unsigned n_buckets)
{
    uint32_t taken[MAX_BUCKETS];
    unsigned n_taken = 0;
    uint32_t next_id = 0;

    if (n_buckets > MAX_BUCKETS)
        return REFUSED_GROUP_OUT_OF_BUCKETS;
    for (unsigned i = 0; i < n_buckets; i++) {
        if (buckets[i].id <= BUCKET_ID_MAX)
            taken[n_taken++] = buckets[i].id;
        else if (buckets[i].id != BUCKET_ID_ALL)
            return REFUSED_GROUP_BAD_BUCKET;
    }
    qsort(taken, n_taken, sizeof *taken, compare_ids);
    for (unsigned i = 1; i < n_taken; i++) {
        if (taken[i] == taken[i - 1])
            return REFUSED_GROUP_BUCKET_EXISTS;
    }
    for (unsigned i = 0, n_passed = 0; i < n_buckets; i++) {
        if (buckets[i].id != BUCKET_ID_ALL)
            continue;
        for (; n_passed < n_taken && taken[n_passed] == next_id; n_passed++)
            next_id++;
        buckets[i].id = next_id++;
    }
    return ACCEPTED;
}

/* The buckets from `start` up to `end` make way for the mod's. */
struct span {
    unsigned start;
    unsigned end;
};

static enum openflow_error find_span(const struct group_body *body, const struct group_mod *mod,
                                     struct span *span)
{
    const unsigned n_removed = mod->command == OFPGC_REMOVE_BUCKET && body->n_buckets > 0;

    switch (mod->bucket_id) {
    case BUCKET_ID_ALL:
        *span = (struct span){0, body->n_buckets};
        return ACCEPTED;
    case BUCKET_ID_FIRST:
        *span = (struct span){0, n_removed};
        return ACCEPTED;
    case BUCKET_ID_LAST:
        *span = (struct span){body->n_buckets - n_removed, body->n_buckets};
        return ACCEPTED;
    default:
        break;
    }
    for (unsigned i = 0; i < body->n_buckets; i++) {
        if (body->buckets[i].spec.id == mod->bucket_id) {
            *span = (struct span){i + 1 - n_removed, i + 1};
            return ACCEPTED;
        }
    }
    return REFUSED_GROUP_UNKNOWN_BUCKET;
}

/* For a bucket that comes without one: the mean of the weights that are not zero, so that it gets a share
 * like theirs. If the others all have zero, and so share equally, it joins them in that. */
static uint16_t usual_weight(const struct group_spec *spec)
{
    unsigned n_given = 0;
    unsigned n_weighted = 0;
    uint32_t total = 0;

    if (spec->type != GROUP_SELECT)
        return 0;
    for (const struct bucket_spec *bucket = spec->buckets; bucket < spec->buckets + spec->n_buckets;
         bucket++) {
        n_given += !bucket->lacks_weight;
        n_weighted += bucket->weight > 0;
        total += bucket->weight;
    }
    return n_weighted ? (total + n_weighted / 2) / n_weighted : n_given == 0;
}

static enum openflow_error replace_span(struct group_table *table, const struct group *group,
                                        struct span span, const struct group_spec *inserted)
{
    const struct group_body *body = group->latest;
    const unsigned n_kept = body->n_buckets - (span.end - span.start);
    struct group_spec spec = {group->id, body->type, n_kept + inserted->n_buckets,
                              .selection = body->selection};
    enum openflow_error of_error;
    uint16_t weight;

    spec.buckets = memory_zeroed(spec.n_buckets * sizeof *spec.buckets);
    for (unsigned i = 0; i < span.start; i++)
        spec.buckets[i] = body->buckets[i].spec;
    for (unsigned i = 0; i < inserted->n_buckets; i++)
        spec.buckets[span.start + i] = inserted->buckets[i];
    for (unsigned i = span.end; i < body->n_buckets; i++)
        spec.buckets[spec.n_buckets - (body->n_buckets - i)] = body->buckets[i].spec;
    weight = usual_weight(&spec);
    for (unsigned i = 0; i < spec.n_buckets; i++) {
        if (spec.buckets[i].lacks_weight)
            spec.buckets[i].weight = weight;
        spec.buckets[i].lacks_weight = false;
    }
    of_error = group_mod_number_buckets(spec.buckets, spec.n_buckets);
    if (!of_error)
        of_error = group_table_modify(table, &spec);
    free(spec.buckets);
    return of_error;
}

static enum openflow_error edit_buckets(struct group_table *table, const struct group_mod *mod)
{
    const struct group *group = group_table_find(table, mod->spec.id);
    struct span span;

    if (mod->command == OFPGC_INSERT_BUCKET ? mod->bucket_id == BUCKET_ID_ALL : mod->spec.n_buckets > 0)
        return REFUSED_GROUP_BAD_BUCKET;
    if (mod->bucket_id > BUCKET_ID_MAX && mod->bucket_id < BUCKET_ID_FIRST)
        return REFUSED_GROUP_BAD_BUCKET;
    if (mod->spec.selection.method != SELECTION_DEFAULT)
        return REFUSED_PROPERTY_BAD_VALUE;
    if (!group)
        return mod->spec.id > GROUP_ID_MAX ? REFUSED_GROUP_INVALID : REFUSED_GROUP_UNKNOWN;
    RETURN_IF_REFUSED(find_span(group->latest, mod, &span));
    return replace_span(table, group, span, &mod->spec);
}

enum openflow_error group_mod_apply(struct tables *tables, const struct group_mod *mod)
{
    struct group_table *table = &tables->groups;
    const struct group_spec *spec = &mod->spec;

    if (group_mod_edits_buckets(mod))
        return edit_buckets(table, mod);
    if (mod->command == OFPGC_DELETE)
        return cascade_delete_group(tables, spec->id);
    RETURN_IF_REFUSED(group_mod_number_buckets(spec->buckets, spec->n_buckets));
    if (mod->command == OFPGC_ADD ||
        (mod->command == OFPGC_ADD_OR_MODIFY && !group_table_find(table, spec->id)))
        return group_table_add(table, spec);
    return group_table_modify(table, spec);
}
