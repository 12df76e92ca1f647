#include "openflow/server/group_messages.h"

#include "lib/task.h"
#include "openflow/codec/group_codec.h"
#include "openflow/server/multipart.h"
#include "openflow/server/request_forward.h"

static enum openflow_error change_groups(struct request *request)
{
    struct reader body = request->body; /* a copy, since forwarding reads it again */
    struct group_mod mod;
    enum openflow_error of_error = group_codec_read_mod(&body, request->version, request->actions, &mod);

    if (!of_error)
        of_error = group_mod_apply(request->tables, &mod);
    group_mod_release(&mod);
    return of_error;
}

/* Turns a command for single buckets into a modification that has all that the group now has. */
static bool spell_out(const struct group_table *groups, struct group_mod *mod)
{
    const struct group *group = group_table_find(groups, mod->spec.id);

    if (!group)
        return false;
    group_mod_release(mod);
    *mod = (struct group_mod){OFPGC_MODIFY, BUCKET_ID_ALL, {group->id, group->latest->type}};
    for (unsigned i = 0; i < group->latest->n_buckets; i++)
        *group_mod_add_bucket(mod) = group->latest->buckets[i].spec;
    return true;
}

bool group_messages_write_mod(struct writer *writer, const struct request *request)
{
    struct reader body = request->body;
    struct group_mod mod;
    bool good;

    request->actions->used = 0;
    good = group_codec_read_mod(&body, request->version, request->actions, &mod) == ACCEPTED;
    if (good && group_mod_edits_buckets(&mod) && !group_codec_has_properties(writer->version))
        good = spell_out(&request->tables->groups, &mod);
    if (good)
        group_codec_write_mod(writer, &mod);
    group_mod_release(&mod);
    return good;
}

enum openflow_error group_messages_serve_mod(struct request *request)
{
    static const struct forwarded_type type = {OFPT_GROUP_MOD, OFPRFR_GROUP_MOD, change_groups,
                                               group_messages_write_mod};

    return request_forward_serve(request, &type);
}

static void write_statistics(struct multipart_reply *reply, const struct group_table *groups,
                             const struct group *group)
{
    struct writer *writer = &reply->writer;

    write_zeros(writer, 4);
    write_u32(writer, group->id);
    write_u32(writer, group->n_flows + group->n_senders);
    write_zeros(writer, 4);
    multipart_write_total(writer, group_total(groups, group));
    write_duration(writer, group->created_ns);
    for (unsigned i = 0; i < group_body(group)->n_buckets; i++)
        multipart_write_total(writer, group_bucket_total(groups, group, i));
    multipart_end_sized_item(reply);
    task_yield();
}

enum openflow_error group_messages_serve_statistics(struct request *request)
{
    const struct group_table *groups = &request->tables->groups;
    uint32_t id = read_u32(&request->body);
    const struct group *group = group_table_find(groups, id);
    struct multipart_reply reply;

    multipart_start(&reply, request, OFPMP_GROUP);
    if (group) {
        write_statistics(&reply, groups, group);
    } else if (id == GROUP_ID_ALL) {
        TAILQ_FOREACH (group, &groups->in_order, siblings)
            write_statistics(&reply, groups, group);
    }
    return multipart_finish(&reply);
}

static void write_description(void *context, const struct group *group)
{
    struct multipart_reply *reply = context;
    unsigned next = 0;

    do {
        next = group_codec_write_description(&reply->writer, group, next,
                                             OFP_MAX_MESSAGE_SIZE - reply->header_size);
        multipart_end_item(reply);
    } while (next < group->latest->n_buckets);
}

/* In an order in which they can be added again. */
enum openflow_error group_messages_serve_description(struct request *request)
{
    struct group_table *groups = &request->tables->groups;
    const uint32_t id =
        group_codec_has_properties(request->version) ? read_u32(&request->body) : GROUP_ID_ALL;
    const struct group *group = group_table_find(groups, id);
    struct multipart_reply reply;

    multipart_start(&reply, request, OFPMP_GROUP_DESC);
    if (group)
        write_description(&reply, group);
    else if (id == GROUP_ID_ALL)
        group_table_visit(groups, write_description, &reply);
    return multipart_finish(&reply);
}

enum openflow_error group_messages_serve_features(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_GROUP_FEATURES);
    uint32_t actions = 0;

    for (unsigned type = 0; type < ACTION_STANDARD_TYPES; type++)
        actions |= (uint32_t)(action_infos[type].name != NULL) << type;
    if (request->version >= OFP_VERSION_1_5)
        actions |= 1U << ACTION_COPY_FIELD;
    write_u32(writer, (1U << GROUP_TYPES) - 1);
    write_u32(writer,
              OFPGFC_SELECT_WEIGHT | OFPGFC_SELECT_LIVENESS | OFPGFC_CHAINING | OFPGFC_CHAINING_CHECKS);
    for (unsigned type = 0; type < GROUP_TYPES; type++)
        write_u32(writer, MAX_GROUPS);
    for (unsigned type = 0; type < GROUP_TYPES; type++)
        write_u32(writer, actions);
    return multipart_finish(&reply);
}
