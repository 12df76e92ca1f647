#include "pipeline/buckets.h"

#include "pipeline/flow_hash.h"

bool buckets_any_live(const struct port_map *ports, const struct group *group, enum bucket_standard standard,
                      struct packet *packet)
{
    packet->work += WORK_PER_BUCKET;
    return buckets_find_live(ports, group_body(group), standard, packet);
}

const struct bucket *buckets_first_drained(const struct port_map *ports, const struct group_body *group,
                                           struct packet *packet)
{
    return OBSERVE(&ports->n_drained) > 0 ? buckets_find_live(ports, group, BUCKETS_TAKE_DRAINED, packet)
                                          : NULL;
}

static uint32_t point_below(uint32_t total, uint64_t hash)
{
    return (uint32_t)((hash >> 32) * total >> 32);
}

static const struct bucket *select_among_live(const struct port_map *ports, const struct group_body *group,
                                              uint64_t hash, enum bucket_standard standard,
                                              struct packet *packet)
{
    const struct bucket *chosen = NULL;
    uint32_t total = 0;

    packet->work += group->n_buckets * WORK_PER_BUCKET;
    /* Each live bucket takes over with its share of the weight so far: one pass, so liveness may change. */
    for (const struct bucket *bucket = group->buckets; bucket < group->buckets + group->n_buckets; bucket++) {
        hash = hash_mix(hash, 1);
        if (!buckets_is_live(ports, bucket, standard, packet))
            continue;
        total += bucket->weight;
        if (!chosen || point_below(total, hash) < bucket->weight)
            chosen = bucket;
    }
    return chosen;
}

static uint64_t hash_selected_fields(const struct group_body *group, const struct flow_key *key)
{
    uint64_t hash = group->seed;

    for (unsigned i = 0; i < group->selection.n_fields; i++) {
        const struct selected_field *selected = &group->selection.fields[i];
        const struct field *field = &fields[selected->field];
        uint8_t plain[FIELD_MAX_SIZE] = {0};

        if (!field_is_in_key(field, key))
            continue;
        field_unplace(field, key->bytes + field->key_offset, plain);
        for (unsigned j = 0; j < field->size; j++)
            plain[j] &= selected->mask[j];
        hash = hash_bytes(hash, plain, sizeof plain);
    }
    return hash_mix(hash, HASH_MULTIPLIER);
}

uint64_t buckets_hash(const struct group_body *group, const struct flow_key *key, bool is_fragment)
{
    return UNLIKELY(group->selection.n_fields > 0) ? hash_selected_fields(group, key)
                                                   : flow_hash(key, is_fragment, group->seed);
}

void buckets_note_hashed_bits(const struct group_body *group, struct flow_key *read)
{
    if (group->selection.n_fields == 0)
        flow_hash_note_bits(read);
    for (unsigned i = 0; i < group->selection.n_fields; i++)
        field_mark_as_read(&fields[group->selection.fields[i].field], read);
}

const struct bucket *buckets_select(const struct port_map *ports, const struct group_body *group,
                                    struct packet *packet)
{
    return buckets_select_by_hash(ports, group,
                                  buckets_hash(group, &packet->key, packet->ip_traits & IP_FRAGMENT), packet);
}

const struct bucket *buckets_select_by_hash(const struct port_map *ports, const struct group_body *group,
                                            uint64_t hash, struct packet *packet)
{
    uint32_t point = point_below(group->total_weight, hash);
    const struct bucket *bucket = group->buckets;

    if (group->n_buckets == 0)
        return NULL;
    for (; point >= bucket->weight; bucket++)
        point -= bucket->weight;
    packet->work += (bucket->counter - 1) * WORK_PER_BUCKET;
    if (buckets_is_live(ports, bucket, BUCKETS_AVOID_DRAINED, packet))
        return bucket;
    bucket = select_among_live(ports, group, hash, BUCKETS_AVOID_DRAINED, packet);
    return bucket || OBSERVE(&ports->n_drained) == 0
               ? bucket
               : select_among_live(ports, group, hash, BUCKETS_TAKE_DRAINED, packet);
}
