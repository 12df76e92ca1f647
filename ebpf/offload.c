/* The switch's offloaded flows. A packet goes through the tables without its frame being touched or anything
 * counted. If any step is not for this program it goes up to the switch, which starts again from table 0.
 *
 * Functions that are not static are verified once each, rather than at every call. The verifier then takes
 * their pointers to be possibly NULL. */
#include "offload_parse.h"
#include "offload_rewrite.h"

#define READ_ONCE(place) (*(volatile typeof(place) *)&(place))

/* The switch sets the sizes that are left out. */
#define SHARED_ARRAY(name, element, ...)   \
    struct {                               \
        __uint(type, BPF_MAP_TYPE_ARRAY);  \
        __uint(map_flags, BPF_F_MMAPABLE); \
        __type(key, __u32);                \
        __type(value, element);            \
        __VA_ARGS__                        \
    } name SEC(".maps")

SHARED_ARRAY(whole, struct xdp_switch, __uint(max_entries, 1););
SHARED_ARRAY(groups, struct xdp_group, __uint(max_entries, XDP_GROUPS););
SHARED_ARRAY(chains, __u64);
SHARED_ARRAY(rules, struct xdp_rule);
SHARED_ARRAY(counters, struct xdp_counter);

/* From an interface's index to its port's number. */
struct {
    __uint(type, BPF_MAP_TYPE_HASH);
    __uint(max_entries, XDP_INTERFACES);
    __type(key, __u32);
    __type(value, __u32);
} interfaces SEC(".maps");

struct path {
    __u32 rules[XDP_LONGEST_PATH];
    __u32 n_rules;
    __u32 first_writer; /* the action set is what the rules from here on have written */
    __u32 set_changes;
    __u32 set_tag_type;
    __u32 exit;
    __u32 target;
    __u32 bucket_counter; /* or 0 */
    __u32 has_set;
};

static __always_inline void *element(void *array, __u32 index)
{
    return bpf_map_lookup_elem(array, &index);
}

/* The rank and the number of the rule with this mask that matches, or 0. */
__noinline __u64 probe(const struct xdp_key *key, __u32 mask_number)
{
    const struct xdp_switch *all = element(&whole, 0);
    const struct xdp_mask *mask;
    const __u32 *chain;
    __u32 number;

    if (!key || !all)
        return 0;
    mask = &all->masks[mask_number % XDP_MASKS];
    chain = element(&chains, xdp_chain_of(all, mask_number, mask, key));
    number = chain ? READ_ONCE(*chain) : 0;
    for (unsigned step = 0; step < XDP_LONGEST_CHAIN && number; step++) {
        const struct xdp_rule *rule = element(&rules, number);
        __u64 difference;

        if (!rule)
            break;
        difference = rule->mask ^ mask_number;
        for (unsigned i = 0; i < XDP_KEY_WORDS; i++)
            difference |= (key->words[i] & mask->bits.words[i]) ^ rule->value.words[i];
        if (!difference)
            return (__u64)rule->rank << 32 | number;
        number = READ_ONCE(rule->next);
    }
    return 0;
}

/* The best rule's number, or 0 if there is none or there are two. */
__noinline __u32 look_up(const struct xdp_key *key, __u32 table_number)
{
    const struct xdp_switch *all = element(&whole, 0);
    const struct xdp_search *search;
    const struct xdp_table *table;
    __u64 best = 0;

    if (!key || !all)
        return 0;
    table = &all->tables[table_number % XDP_TABLES];
    search = &table->searches[READ_ONCE(table->in_use) % 2];
    for (unsigned i = 0; i < XDP_MASKS_PER_TABLE && i < search->count && search->steps[i].rank >= best >> 32;
         i++) {
        __u64 found = probe(key, search->steps[i].mask);

        if (found >> 32 > best >> 32)
            best = found;
        else if (found >> 32 == best >> 32)
            best = best >> 32 << 32;
    }
    return best;
}

/* In a set a group outranks an output. */
static __always_inline void write_to_set(struct path *path, const struct edit *edit)
{
    path->has_set |= edit->changes | edit->exit;
    path->set_changes |= edit->changes;
    if (edit->changes & EDIT_PUSH_VLAN)
        path->set_tag_type = edit->tag_type;
    if (edit->exit && (edit->exit == EDIT_EXIT_GROUP || path->exit != EDIT_EXIT_GROUP)) {
        path->exit = edit->exit;
        path->target = edit->target;
    }
}

enum progress {
    FOR_SOFTWARE = -1,
    AT_THE_END = 0, /* and any higher number is the next table */
};

__noinline int run_table(struct packet *packet, struct path *path, __u32 table)
{
    const struct xdp_rule *rule;
    __u32 number;

    if (!packet || !path)
        return FOR_SOFTWARE;
    number = look_up(&packet->key, table);
    rule = element(&rules, number);
    if (!number || !rule || rule->effects & XDP_EFFECT_GUARD || !edit_run(packet, &rule->apply))
        return FOR_SOFTWARE;
    if (rule->effects & XDP_EFFECT_CLEAR) {
        path->first_writer = path->n_rules;
        path->has_set = path->set_changes = path->exit = 0;
    }
    path->rules[path->n_rules++ % XDP_LONGEST_PATH] = number;
    if (rule->apply.exit) {
        path->exit = rule->apply.exit;
        path->target = rule->apply.target;
        return path->has_set ? FOR_SOFTWARE : AT_THE_END;
    }
    if (rule->effects & XDP_EFFECT_WRITE)
        write_to_set(path, &rule->write);
    packet->key.metadata ^= (packet->key.metadata ^ rule->metadata) & rule->metadata_mask;
    return rule->effects & XDP_EFFECT_GOTO ? rule->next_table : AT_THE_END;
}

__noinline int run_set(struct packet *packet, const struct path *path)
{
    if (!packet || !path || !edit_tags_and_ttl(packet, path->set_changes, path->set_tag_type))
        return false;
    for (unsigned i = 0; i < XDP_LONGEST_PATH && i < path->n_rules; i++) {
        const struct xdp_rule *rule = element(&rules, path->rules[i]);

        if (i >= path->first_writer && (!rule || !edit_fields(packet, &rule->write)))
            return false;
    }
    return true;
}

__noinline int run_group(struct packet *packet, struct path *path)
{
    const struct xdp_switch *all = element(&whole, 0);
    const struct xdp_group *group = path ? element(&groups, path->target) : NULL;

    if (!packet || !all || !group)
        return false;
    for (unsigned i = 0; i < EDIT_MAX_BUCKETS && i < group->n_buckets; i++) {
        const struct edit_bucket *bucket = &group->buckets[i];

        if (bucket->watched_port && !all->ports[bucket->watched_port % XDP_PORT_NUMBERS].is_live)
            continue;
        path->bucket_counter = XDP_COUNTER_OF_BUCKET(path->target, i);
        path->exit = bucket->edit.exit;
        path->target = bucket->edit.target;
        return edit_run(packet, &bucket->edit);
    }
    return false;
}

static __always_inline bool walk(struct packet *packet, struct path *path)
{
    int progress = run_table(packet, path, 0);

    for (unsigned i = 1; i < XDP_LONGEST_PATH && progress > AT_THE_END; i++)
        progress = run_table(packet, path, progress);
    return progress == AT_THE_END && (!path->set_changes || run_set(packet, path)) &&
           (path->exit != EDIT_EXIT_GROUP || run_group(packet, path));
}

static __always_inline void count(__u32 counter_number, __u32 length)
{
    struct xdp_counter *counter = element(&counters, counter_number);

    if (counter) {
        counter->packets++;
        counter->bytes += length;
    }
}

__noinline int count_path(const struct path *path, __u32 first_counter, __u32 length)
{
    if (!path)
        return 0;
    for (unsigned i = 0; i < XDP_LONGEST_PATH && i < path->n_rules; i++)
        count(first_counter + XDP_COUNTER_OF_RULE(path->rules[i]), length);
    if (path->bucket_counter)
        count(first_counter + path->bucket_counter, length);
    return 0;
}

static __always_inline bool is_reserved(const struct xdp_switch *all, const struct packet *packet)
{
    bool is_so = packet->has & EDIT_NEEDS_UDP && all->reserved_udp_port &&
                 packet->key.ports[1] == all->reserved_udp_port;

    for (unsigned i = 0; i < XDP_RESERVED_TYPES; i++)
        is_so |= packet->key.eth_type == all->reserved_types[i];
    return is_so;
}

/* As Linux does for a packet socket, this allows one 802.1Q tag beyond the MTU. */
static __always_inline bool can_send(const struct xdp_port *in, const struct xdp_port *out,
                                     const struct packet *packet)
{
    const __u32 tag = packet->n_tags && packet->tags[0].type == bpf_htons(ETH_P_8021Q) ? VLAN_TAG_SIZE : 0;

    return out->flags & XDP_PORT_SENDS && out->is_live &&
           (out->flags & XDP_PORT_TAKES_NATIVE || !(in->flags & XDP_PORT_IS_NATIVE)) &&
           length_now(packet) <= out->mtu + ETH_HLEN + tag;
}

__noinline int forward(struct xdp_md *frame, __u32 first_counter)
{
    const struct xdp_switch *all = element(&whole, 0);
    const __u32 *known = element(&interfaces, frame->ingress_ifindex);
    const struct xdp_port *in;
    const struct xdp_port *out;
    struct packet packet = {0};
    struct path path = {0};
    __u32 in_port;

    if (!all || !known)
        return XDP_PASS;
    in_port = READ_ONCE(*known) % XDP_PORT_NUMBERS;
    in = &all->ports[in_port];
    if (!(in->flags & XDP_PORT_RECEIVES) || in->interface != frame->ingress_ifindex ||
        !parse(frame, &packet, in->flags & XDP_PORT_IS_VIRTUAL) ||
        packet.length != bpf_xdp_get_buff_len(frame) || is_reserved(all, &packet))
        return XDP_PASS;
    packet.key.in_port = bpf_htons(in_port);
    if (!walk(&packet, &path) || (path.exit == EDIT_EXIT_PORT && path.target == in_port))
        return XDP_PASS;
    out = &all->ports[(path.exit == EDIT_EXIT_PORT ? path.target : in_port) % XDP_PORT_NUMBERS];
    if (path.exit && (!can_send(in, out, &packet) || (packet.changes && !write_frame(frame, &packet))))
        return XDP_PASS;
    count_path(&path, first_counter, packet.length);
    count(first_counter + XDP_COUNTER_OF_PORT(in->slot, XDP_RECEIVED), packet.length);
    if (!path.exit) {
        count(first_counter + XDP_COUNTER_OF_PORT(in->slot, XDP_DROPPED), packet.length);
        return XDP_DROP;
    }
    count(first_counter + XDP_COUNTER_OF_PORT(out->slot, XDP_SENT),
          length_now(&packet) + padding_of(&packet));
    return bpf_redirect(out->interface, 0);
}

/* The exchange is a full barrier, so that either the switch sees this run or the run sees its change. */
static __always_inline void note_start_or_end(struct xdp_counter *runs)
{
    __sync_lock_test_and_set(&runs->packets, runs->packets + 1);
}

SEC("xdp.frags")
int knit_offload(struct xdp_md *frame)
{
    const struct xdp_switch *all = element(&whole, 0);
    const __u32 first_counter = all ? bpf_get_smp_processor_id() * all->counters_per_cpu : 0;
    struct xdp_counter *runs = element(&counters, first_counter + XDP_COUNTER_OF_RUNS);
    int verdict;

    if (!runs)
        return XDP_PASS;
    note_start_or_end(runs);
    verdict = forward(frame, first_counter);
    note_start_or_end(runs);
    return verdict;
}

char licence[] SEC("license") = "Dual BSD/GPL";
