/* Seeded random rule sets and updates, checked against a linear search. */
#include "support.h"

#include <pthread.h>

#include <knit/ethernet.h>

#include "base/rcu.h"
#include "classifier/classifier.h"
#include "lib/memory.h"

#define MAX_RULES 40000

struct known_rule {
    struct classifier_entry entry;
    struct match match;
    uint16_t priority;
};

typedef uint16_t rule_maker(struct match *match);

static struct classifier classifier;
static struct known_rule *known[MAX_RULES];
static unsigned n_known;

static struct known_rule *add(const struct match *match, uint16_t priority)
{
    struct known_rule *rule = memory_zeroed(sizeof *rule);

    *rule = (struct known_rule){
        .entry.rule = rule_create(match, priority), .match = *match, .priority = priority};
    classifier_insert(&classifier, &rule->entry);
    return known[n_known++] = rule;
}

static void destroy(void *object)
{
    rule_destroy(((struct known_rule *)object)->entry.rule);
    free(object);
}

static void remove_at(unsigned index)
{
    struct known_rule *rule = known[index];

    assert_ptr_equal(classifier_find(&classifier, &rule->match, rule->priority), &rule->entry);
    classifier_remove(&classifier, &rule->entry);
    assert_null(classifier_find(&classifier, &rule->match, rule->priority));
    known[index] = known[--n_known];
    rcu_defer(destroy, rule);
    rcu_reclaim();
}

static int remove_all(void **state)
{
    while (n_known > 0)
        remove_at(n_known - 1);
    assert_null(RCU_OBSERVE(classifier.views));
    memset(&classifier, 0, sizeof classifier);
    return 0;
}

static void add_random(rule_maker *make)
{
    struct match match = {0};
    uint16_t priority = make(&match);

    if (!classifier_find(&classifier, &match, priority))
        add(&match, priority);
}

static bool matches(const struct match *match, const struct flow_key *key)
{
    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if ((key->words[i] & match->mask.words[i]) != match->value.words[i])
            return false;
    }
    return true;
}

/* Inside some rule, and now and then one tested bit outside it. */
static void random_key(struct flow_key *key)
{
    const struct match *match = n_known ? &known[random_below(n_known)]->match : &(struct match){0};
    unsigned word = random_below(KEY_WORDS);

    for (unsigned i = 0; i < KEY_WORDS; i++)
        key->words[i] = (random_bits() & ~match->mask.words[i]) | match->value.words[i];
    for (unsigned tries = 0; tries < KEY_WORDS && !match->mask.words[word]; tries++)
        word = random_below(KEY_WORDS);
    if (random_below(3) == 0)
        key->words[word] ^= UINT64_C(1) << random_below(64);
}

/* Among equal priorities any matching rule is right. */
static void check_burst(void)
{
    struct flow_key keys[SUBTABLE_BURST];
    const struct flow_key *pointers[SUBTABLE_BURST];
    uint32_t found[SUBTABLE_BURST];
    unsigned n = 1 + random_below(SUBTABLE_BURST);

    for (unsigned i = 0; i < n; i++) {
        random_key(&keys[i]);
        pointers[i] = &keys[i];
    }
    classifier_lookup(&classifier, pointers, n, found);
    for (unsigned i = 0; i < n; i++) {
        int best = -1;
        int priority_found = found[i] ? -2 : -1;

        for (unsigned j = 0; j < n_known; j++) {
            if (!matches(&known[j]->match, &keys[i]))
                continue;
            best = MAX(best, known[j]->priority);
            if (known[j]->entry.rule == found[i])
                priority_found = known[j]->priority;
        }
        assert_int_equal(priority_found, best);
    }
}

static unsigned count_subtables(enum subtable_kind kind)
{
    unsigned count = 0;

    for (unsigned i = 0; i < classifier.layout.count; i++)
        count += classifier.layout.slots[i].subtable->ops->kind == kind;
    return count;
}

static void settle(void)
{
    while (classifier_tune(&classifier))
        sched_yield();
}

/* Grows to `size`, churns, and shrinks to nothing. At its largest it must use a subtable of that kind. */
static void exercise(rule_maker *make, unsigned size, enum subtable_kind expected)
{
    unsigned check_every = 1 + size / 60;

    for (unsigned step = 0; step < size; step++) {
        add_random(make);
        if (step < 64 || step % check_every == 0)
            check_burst();
    }
    assert_true(expected != SUBTABLE_TREE || count_subtables(SUBTABLE_MERGED) > 0);
    settle();
    assert_true(count_subtables(expected) > 0);
    for (unsigned step = 0; n_known > 0; step++) {
        if (step < size && random_below(2))
            add_random(make);
        else
            remove_at(random_below(n_known));
        if (n_known < 16 || step % check_every == 0)
            check_burst();
        /* Some trees are built while the rules change, and some at rest. */
        if (random_below(size) < 40)
            classifier_tune(&classifier);
        if (random_below(size) < 4)
            settle();
    }
    remove_all(NULL);
}

static void exercise_seeds(rule_maker *make, enum subtable_kind expected)
{
    static const unsigned sizes[] = {150, 150, 150, 600, 2500};

    for (unsigned seed = 0; seed < ARRAY_SIZE(sizes); seed++) {
        random_start(seed);
        exercise(make, sizes[seed], expected);
    }
}

/* Few distinct bits, so that prefixes nest. */
static uint64_t clustered_bits(void)
{
    return random_bits() & (random_below(4) ? UINT64_C(0x8103870781038707) : UINT64_MAX);
}

static void add_prefix(struct match *match, enum field_id id, unsigned length)
{
    unsigned width = MIN(64, fields[id].bits);

    match_add(match, id, clustered_bits(), length ? UINT64_MAX << (width - length) : 0);
}

static uint16_t vlan_rule(struct match *match)
{
    match_add(match, FIELD_IN_PORT, 1, UINT64_MAX);
    match_add(match, FIELD_VLAN_VID, KEY_VLAN_PRESENT | random_below(4096), UINT64_MAX);
    return random_below(3);
}

static uint16_t mac_pair_rule(struct match *match)
{
    match_add(match, FIELD_ETH_SRC, clustered_bits(), UINT64_MAX);
    match_add(match, FIELD_ETH_DST, random_below(8), UINT64_MAX);
    return random_below(3);
}

static uint16_t route_rule(struct match *match)
{
    unsigned length = random_below(33);

    match_add(match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    add_prefix(match, FIELD_IPV4_DST, length);
    return 10 * length + random_below(3);
}

static uint16_t ipv6_source_route_rule(struct match *match)
{
    unsigned length = random_below(65);

    match_add(match, FIELD_ETH_TYPE, ETH_P_IPV6, UINT64_MAX);
    match_add(match, FIELD_METADATA, random_below(2), UINT64_MAX);
    add_prefix(match, FIELD_IPV6_SRC, length);
    return length;
}

static uint16_t route_with_exceptions_rule(struct match *match)
{
    uint16_t priority = route_rule(match);

    return random_below(40) ? priority : random_below(400);
}

static uint16_t filter_rule(struct match *match)
{
    match_add(match, FIELD_ETH_TYPE, ETH_P_IP, UINT64_MAX);
    add_prefix(match, FIELD_IPV4_SRC, 4 * random_below(9));
    add_prefix(match, FIELD_IPV4_DST, random_below(33));
    if (random_below(3)) {
        match_add(match, FIELD_IP_PROTO, 6, UINT64_MAX);
        add_prefix(match, FIELD_TCP_DST, random_below(17));
    }
    return random_below(UINT16_MAX + 1);
}

static uint16_t arbitrary_rule(struct match *match)
{
    unsigned rarity = 1 + random_below(8);

    for (unsigned i = 0; i < KEY_WORDS; i++) {
        if (random_below(rarity) == 0) {
            match->mask.words[i] = random_below(2) ? UINT64_C(0xffff) << 16 * random_below(4) : random_bits();
            match->value.words[i] = clustered_bits() & match->mask.words[i];
        }
    }
    return random_below(2) ? UINT16_MAX * random_below(2) : random_below(100);
}

static uint16_t any_rule(struct match *match)
{
    static rule_maker *const makers[] = {vlan_rule,  mac_pair_rule, route_rule,    route_rule,
                                         route_rule, filter_rule,   arbitrary_rule};

    return makers[random_below(ARRAY_SIZE(makers))](match);
}

static void vlans_get_a_direct_index(void **state)
{
    exercise_seeds(vlan_rule, SUBTABLE_DIRECT);
}

static void exact_rules_get_a_hash_table(void **state)
{
    exercise_seeds(mac_pair_rule, SUBTABLE_EXACT);
}

static void routes_get_a_trie(void **state)
{
    exercise_seeds(route_rule, SUBTABLE_PREFIX);
    exercise_seeds(ipv6_source_route_rule, SUBTABLE_PREFIX);
}

static void routes_with_odd_priorities_keep_their_trie(void **state)
{
    exercise_seeds(route_with_exceptions_rule, SUBTABLE_PREFIX);
}

static void filters_get_a_tree(void **state)
{
    exercise_seeds(filter_rule, SUBTABLE_TREE);
}

static void arbitrary_masks_and_mixtures(void **state)
{
    exercise_seeds(arbitrary_rule, SUBTABLE_TREE);
    exercise_seeds(any_rule, SUBTABLE_TREE);
}

static void a_trie_grows_to_its_widest_root(void **state)
{
    random_start(0);
    while (n_known < MAX_RULES)
        add_random(route_rule);
    assert_int_equal(count_subtables(SUBTABLE_PREFIX), 1);
    for (unsigned i = 0; i < 20; i++)
        check_burst();
}

static uint16_t one_match_rule(struct match *match)
{
    static const uint16_t masks[] = {UINT16_MAX, 0x00ff, 0xff00};
    uint16_t priority = random_bits() & masks[random_below(ARRAY_SIZE(masks))];

    return random_below(2) ? priority : ~priority;
}

static void many_priorities_share_one_match(void **state)
{
    exercise_seeds(one_match_rule, SUBTABLE_DIRECT);
    for (unsigned n = 0; n < MAX_RULES; n++)
        add(&(struct match){0}, MAX_RULES - 1 - n);
    check_burst();
}

struct watcher {
    struct flow_key key;
    atomic_bool stop;
    atomic_ulong lookups;
    unsigned long misses;
};

static void *watch(void *context)
{
    struct watcher *watcher = context;
    const struct flow_key *keys[SUBTABLE_BURST];
    uint32_t found[SUBTABLE_BURST];

    for (unsigned i = 0; i < SUBTABLE_BURST; i++)
        keys[i] = &watcher->key;
    rcu_reader_online(0);
    for (; !watcher->stop; watcher->lookups++) {
        classifier_lookup(&classifier, keys, SUBTABLE_BURST, found);
        for (unsigned i = 0; i < SUBTABLE_BURST; i++)
            watcher->misses += !found[i] || !rule_matches(rule_at(found[i]), &watcher->key);
        rcu_reader_quiescent(0);
    }
    rcu_reader_offline(0);
    return NULL;
}

/* One of four masks, each with a subtable that other rules keep in being. */
static void add_rule_for(const struct flow_key *key, unsigned mask, uint16_t priority)
{
    struct match match = {0};

    match.mask.words[mask] = UINT64_MAX;
    match.value.words[mask] = key->words[mask];
    add(&match, priority);
}

static void adding_before_deleting_never_misses(void **state)
{
    struct watcher watcher = {0};
    pthread_t thread;

    random_start(0);
    for (unsigned i = 0; i < 200; i++) {
        struct flow_key other = {.words = {random_bits(), random_bits(), random_bits(), random_bits()}};

        add_rule_for(&other, i % 4, 1000);
    }
    add_rule_for(&watcher.key, 0, 0);
    rcu_reader_register(0);
    assert_int_equal(pthread_create(&thread, NULL, watch, &watcher), 0);
    for (unsigned step = 1; step < 100000 || watcher.lookups < 10000; step++) {
        add_rule_for(&watcher.key, random_below(4), step % 500);
        remove_at(n_known - 2);
    }
    watcher.stop = true;
    pthread_join(thread, NULL);
    assert_int_equal(watcher.misses, 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(vlans_get_a_direct_index),
        cmocka_unit_test(exact_rules_get_a_hash_table),
        cmocka_unit_test(routes_get_a_trie),
        cmocka_unit_test(routes_with_odd_priorities_keep_their_trie),
        cmocka_unit_test(filters_get_a_tree),
        cmocka_unit_test(arbitrary_masks_and_mixtures),
        cmocka_unit_test_teardown(a_trie_grows_to_its_widest_root, remove_all),
        cmocka_unit_test_teardown(many_priorities_share_one_match, remove_all),
        cmocka_unit_test_teardown(adding_before_deleting_never_misses, remove_all),
    };

    return cmocka_run_group_tests(tests, start_rcu, stop_rcu);
}
