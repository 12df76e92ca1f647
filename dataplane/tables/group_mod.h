/* The commands that change groups, from a controller or from text (OpenFlow 1.5.1, 6.7). */
#pragma once

#include <knit/openflow.h>

#include "tables/tables.h"

#define BUCKET_ID_MAX UINT32_C(0xffffff00)
#define BUCKET_ID_FIRST UINT32_C(0xfffffffd)
#define BUCKET_ID_LAST UINT32_C(0xfffffffe)
#define BUCKET_ID_ALL UINT32_C(0xffffffff) /* as a bucket's own, it asks for the lowest that is free */

struct group_mod {
    enum ofp_group_mod_command command;
    uint32_t bucket_id;     /* where to insert, or what to remove; BUCKET_ID_ALL for other commands */
    struct group_spec spec; /* inserting and removing leave the group its type and its selection */
};

static inline bool group_mod_edits_buckets(const struct group_mod *mod)
{
    return mod->command == OFPGC_INSERT_BUCKET || mod->command == OFPGC_REMOVE_BUCKET;
}

/* What a bucket of this mod has where it says nothing. */
static inline struct bucket_spec group_mod_default_bucket(const struct group_mod *mod)
{
    const bool is_inserted = mod->command == OFPGC_INSERT_BUCKET;

    return (struct bucket_spec){.weight = !is_inserted && mod->spec.type == GROUP_SELECT,
                                .watch_port = PORT_ANY,
                                .watch_group = GROUP_ID_ANY,
                                .id = BUCKET_ID_ALL,
                                .lacks_weight = is_inserted};
}

/* The mod owns its buckets and its selected fields. Both functions append one to be filled in. */
struct bucket_spec *group_mod_add_bucket(struct group_mod *mod);
struct selected_field *group_mod_add_field(struct group_mod *mod);
void group_mod_release(struct group_mod *mod);

/* Gives IDs to the buckets that ask for one, and refuses two of the same. */
enum openflow_error group_mod_number_buckets(struct bucket_spec *buckets, unsigned n_buckets);

enum openflow_error group_mod_apply(struct tables *tables, const struct group_mod *mod);
