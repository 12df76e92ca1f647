#include "samples.h"

#include "pipeline/frame.h"

#define IPV4(ttl, proto) "4500 0028 0001 0000" ttl proto "0000 0a000001 0a000002 1111 2222 0014 abcd"
#define IPV6 "60000000 0014 06 40 fd000000000000000000000000000001 fd000000000000000000000000000002 1111 2222"

struct sample samples[N_FRAMES];

void make_samples(void)
{
    static const char *const tags[] = {
        "", "", "8100 0001", "8100 0002", "8100 0001 8100 0001", "8100 0001 8100 0002"};
    static const char *const packets[] = {
        "0800" IPV4("40", "06"),
        "0800" IPV4("40", "11"),
        "0800" IPV4("02", "11"),
        "0800" IPV4("01", "11"),
        "0800" IPV4("40", "2f"),
        "86dd" IPV6,
        "8847 00001140" IPV4("40", "11"),
        "8847 00001140" IPV4("01", "11"),
        "8847 00002101" IPV4("40", "11"),
        "8847 00001040 00002140" IPV4("40", "11"),
        "0806 0001 0800 0604 0001 020000000001 0a000001 000000000000 0a000002",
    };

    memset(samples, 0, sizeof samples);
    for (unsigned i = 0; i < N_FRAMES; i++) {
        uint8_t *bytes = samples[i].bytes;
        size_t size = bytes_from_hex("020000000002 020000000001", bytes);

        size += bytes_from_hex(tags[random_below(ARRAY_SIZE(tags))], bytes + size);
        size += bytes_from_hex(packets[random_below(ARRAY_SIZE(packets))], bytes + size);
        for (unsigned n = random_below(3); n > 0; n--)
            bytes[random_below(size)] ^= 1 + random_below(3);
        samples[i].size = size + 16 + random_below(4);
    }
}

static void send_all(unsigned burst, void (*prepare)(void))
{
    struct rte_mbuf *frames[BURST];

    memset(digests, 0, N_FRAMES * sizeof *digests);
    for (unsigned serial = 0; serial < N_FRAMES; serial++) {
        frames[serial % burst] = frame_create(pool, samples[serial].bytes, samples[serial].size);
        frames[serial % burst]->hash.usr = serial;
        if (prepare)
            prepare();
        if (serial % burst == burst - 1)
            ingress_receive(pipeline, &ports[1], frames, burst);
    }
}

void send_samples(unsigned burst)
{
    send_all(burst, NULL);
}

void send_samples_singly(void (*prepare)(void))
{
    send_all(1, prepare);
}

uint64_t digest_counters(void)
{
    const struct group_table *groups = &fabric.tables->groups;
    const struct group *group;
    const struct flow *flow;
    uint64_t digest = 0;

    for (unsigned table = 0; table < N_RANDOM_TABLES; table++) {
        uint64_t lookups;
        uint64_t matches;

        tables_count_lookups(fabric.tables, table, &lookups, &matches);
        digest = (digest * 31 + lookups) * 31 + matches;
        TAILQ_FOREACH (flow, &fabric.tables->flow_tables[table].flows, siblings)
            digest = (digest * 31 + flow_total(fabric.tables, flow).packets) * 31 +
                     flow_total(fabric.tables, flow).bytes;
    }
    TAILQ_FOREACH (group, &groups->in_order, siblings)
        digest = (digest * 31 + group_total(groups, group).bytes) * 31 +
                 group_bucket_total(groups, group, 0).packets;
    for (unsigned reason = 0; reason < DROP_REASONS; reason++)
        digest = digest * 31 + pipeline->drops[reason];
    return digest;
}
