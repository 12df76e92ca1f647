#include "openflow/server/group_messages.h"

#include "lib/memory.h"
#include "lib/task.h"
#include "openflow/server/multipart.h"
#include "openflow/server/request_forward.h"
#include "tables/cascade.h"

#define MIN_BUCKET_SIZE 16

static enum openflow_error write_group(struct request *request, struct group_spec *spec, uint16_t command)
{
    while (request->body.left > 0)
        RETURN_IF_REFUSED(bucket_read(&request->body, request->actions, &spec->buckets[spec->n_buckets++]));
    return command == OFPGC_ADD ? group_table_add(&request->tables->groups, spec)
                                : group_table_modify(&request->tables->groups, spec);
}

static enum openflow_error change_groups(struct request *request)
{
    struct reader *body = &request->body;
    uint16_t command = read_u16(body);
    struct group_spec spec = {.type = read_u8(body)};
    enum openflow_error of_error;

    read_bytes(body, 1);
    spec.id = read_u32(body);
    if (command > OFPGC_DELETE)
        return REFUSED_GROUP_BAD_COMMAND;
    if (command == OFPGC_DELETE)
        return cascade_delete_group(request->tables, spec.id);
    if (spec.type >= GROUP_TYPES)
        return REFUSED_GROUP_BAD_TYPE;
    if (body->left > MAX_BUCKETS_SIZE)
        return REFUSED_GROUP_OUT_OF_BUCKETS;
    spec.buckets = memory_zeroed(howmany(body->left, MIN_BUCKET_SIZE) * sizeof *spec.buckets);
    of_error = write_group(request, &spec, command);
    free(spec.buckets);
    return of_error;
}

enum openflow_error group_messages_serve_mod(struct request *request)
{
    return request_forward_serve(request, change_groups, OFPRFR_GROUP_MOD);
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
    const struct group_body *body = group_body(group);
    struct multipart_reply *reply = context;

    write_u16(&reply->writer, 0);
    write_u8(&reply->writer, body->type);
    write_zeros(&reply->writer, 1);
    write_u32(&reply->writer, group->id);
    for (unsigned i = 0; i < body->n_buckets; i++)
        bucket_write(&reply->writer, &body->buckets[i].spec);
    multipart_end_sized_item(reply);
}

/* In an order in which they can be added again. */
enum openflow_error group_messages_serve_description(struct request *request)
{
    struct multipart_reply reply;

    multipart_start(&reply, request, OFPMP_GROUP_DESC);
    group_table_visit(&request->tables->groups, write_description, &reply);
    return multipart_finish(&reply);
}

enum openflow_error group_messages_serve_features(struct request *request)
{
    struct multipart_reply reply;
    struct writer *writer = multipart_start(&reply, request, OFPMP_GROUP_FEATURES);
    uint32_t actions = 0;

    for (unsigned type = 0; type < ACTION_STANDARD_TYPES; type++)
        actions |= (uint32_t)(action_infos[type].name != NULL) << type;
    write_u32(writer, (1U << GROUP_TYPES) - 1);
    write_u32(writer,
              OFPGFC_SELECT_WEIGHT | OFPGFC_SELECT_LIVENESS | OFPGFC_CHAINING | OFPGFC_CHAINING_CHECKS);
    for (unsigned type = 0; type < GROUP_TYPES; type++)
        write_u32(writer, MAX_GROUPS);
    for (unsigned type = 0; type < GROUP_TYPES; type++)
        write_u32(writer, actions);
    return multipart_finish(&reply);
}
