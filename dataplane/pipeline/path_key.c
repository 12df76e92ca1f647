#include "pipeline/path_key.h"

#include "lib/hash_set.h"

/* Packets that agree in these bits have the same headers, and so the same bytes of the key in use. */
#define KIND_BITS ((struct flow_key){.eth_type = UINT16_MAX, .headers = UINT8_MAX}.words[0])

#define WIDE_WORDS 8

void path_selector_reset(struct path_selector *selector, const struct flow_key *tested)
{
    selector->tested = *tested;
    selector->n_made = 0;
}

#define IGNORE(mask, member) memset(&(mask)->member, 0, sizeof(mask)->member)

/* Bytes that the parser has not filled in hold leftovers, which would make one flow look like many. */
static void ignore_absent_headers(struct flow_key *mask, const struct packet *packet)
{
    uint16_t type = packet_network_type(packet);
    uint8_t headers = packet->key.headers;

    IGNORE(mask, metadata);
    IGNORE(mask, tunnel_id);
    if (type != ETH_P_IP && !ethertype_is_arp(type)) {
        IGNORE(mask, ipv4_src);
        IGNORE(mask, ipv4_dst);
    }
    if (!(headers & KEY_HAS_TRANSPORT) && !ethertype_is_arp(type))
        IGNORE(mask, transport);
    if (!ethertype_is_ip(type))
        IGNORE(mask, ip_tos);
    if (!ethertype_is_mpls(type) && type != ETH_P_8021AH)
        IGNORE(mask, tag);
    if (type != ETH_P_IPV6) {
        IGNORE(mask, ipv6_exthdr);
        IGNORE(mask, ipv6_flow);
        IGNORE(mask, ipv6_src);
        IGNORE(mask, ipv6_dst);
    }
    if (!(headers & KEY_HAS_NEIGHBOUR))
        IGNORE(mask, nd_target);
    if (!(headers & KEY_HAS_NEIGHBOUR) && !ethertype_is_arp(type)) {
        IGNORE(mask, link_src);
        IGNORE(mask, link_dst);
    }
}

static const struct path_selection *select_words(struct path_selector *selector, const struct packet *packet)
{
    const uint64_t kind = packet->key.words[0] & KIND_BITS;
    struct path_selection *selection;
    struct flow_key mask;

    for (size_t i = 0; i < MIN(selector->n_made, PATH_SELECTIONS); i++) {
        if (selector->selections[i].kind == kind)
            return &selector->selections[i];
    }
    selection = &selector->selections[selector->n_made++ % PATH_SELECTIONS];
    mask = selector->tested;
    mask.words[0] = UINT64_MAX;
    ignore_absent_headers(&mask, packet);
    *selection = (struct path_selection){.kind = kind};
    for (unsigned i = 0; i < KEY_ARRIVAL_WORDS; i++) {
        if (mask.words[i]) {
            selection->word_at[selection->n_words] = i;
            selection->word_mask[selection->n_words++] = mask.words[i];
        }
    }
    return selection;
}

/* The gatherers go on from `*next` for as long as the packets are of the selection's kind. */

static ALWAYS_INLINE void gather_words(unsigned n_words, const struct path_selection *restrict selection,
                                       const struct packet *restrict packets, size_t *next, size_t n,
                                       struct path_keys *restrict keys)
{
    const uint64_t seed = hash_seed;
    size_t at = *next;

    do {
        const uint64_t *words = packets[at].key.words;
        uint64_t hash = hash_mix(seed, keys->words[at][0] = words[0]);

        for (unsigned i = 1; i < n_words; i++)
            hash =
                hash_mix(hash, keys->words[at][i] = words[selection->word_at[i]] & selection->word_mask[i]);
        keys->hashes[at] = hash;
        keys->n_words[at] = n_words;
    } while (++at < n && (packets[at].key.words[0] & KIND_BITS) == selection->kind);
    *next = at;
}

static ALWAYS_INLINE void compare_words(unsigned n_words, const struct path_keys *keys,
                                        const uint64_t **entries, size_t n, bool is_uniform)
{
    for (size_t at = 0; at < n; at++) {
        const unsigned count = is_uniform ? n_words : keys->n_words[at];
        uint64_t difference = 0;

        for (unsigned i = 0; i < count; i++)
            difference |= entries[at][i] ^ keys->words[at][i];
        entries[at] = difference ? NULL : entries[at] + count;
    }
}

#ifdef __x86_64__
#include <immintrin.h>

#define WIDE __attribute__((target("avx512f,avx512dq,bmi2")))

bool path_key_can_be_wide(void)
{
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("bmi2");
}

/* GCC's _mm512_reduce_add_epi64() adds signed numbers, which must not overflow. */
static WIDE ALWAYS_INLINE uint64_t sum_wide(__m512i eight)
{
    __m256i four = _mm256_add_epi64(_mm512_castsi512_si256(eight), _mm512_extracti64x4_epi64(eight, 1));
    __m128i two = _mm_add_epi64(_mm256_castsi256_si128(four), _mm256_extracti128_si256(four, 1));

    return (uint64_t)_mm_cvtsi128_si64(two) + (uint64_t)_mm_extract_epi64(two, 1);
}

_Static_assert(KEY_STANDARD_WORDS == 2 * WIDE_WORDS && KEY_ARRIVAL_WORDS == KEY_STANDARD_WORDS + 1,
               "the wide gather chooses among two vectors of the key, and one more word");

/* The hash is NH (Black and others, "UMAC", 1999): the sum of the products of each word's salted halves. */
static WIDE void gather_wide(const struct path_selection *restrict selection,
                             const struct packet *restrict packets, size_t *next, size_t n,
                             struct path_keys *restrict keys)
{
    const __m512i word_at = _mm512_loadu_si512(selection->word_at);
    const __m512i word_mask = _mm512_loadu_si512(selection->word_mask);
    const __m512i salt = _mm512_mullo_epi64(_mm512_set1_epi64((int64_t)hash_seed),
                                            _mm512_set_epi64(1, 3, 5, 7, 11, 13, 17, 19));
    const __mmask8 is_extension = _mm512_cmpeq_epi64_mask(word_at, _mm512_set1_epi64(KEY_STANDARD_WORDS));
    size_t at = *next;

    do {
        const uint64_t *all = packets[at].key.words;
        __m512i words =
            _mm512_permutex2var_epi64(_mm512_load_si512(all), word_at, _mm512_load_si512(all + WIDE_WORDS));
        __m512i salted;

        if (UNLIKELY(is_extension))
            words = _mm512_mask_set1_epi64(words, is_extension, (int64_t)all[KEY_STANDARD_WORDS]);
        words &= word_mask;
        salted = _mm512_add_epi32(words, salt);
        _mm512_store_si512(keys->words[at], words);
        keys->hashes[at] = hash_mix(0, sum_wide(_mm512_mul_epu32(salted, _mm512_srli_epi64(salted, 32))));
        keys->n_words[at] = selection->n_words;
    } while (++at < n && (packets[at].key.words[0] & KIND_BITS) == selection->kind);
    *next = at;
}

static WIDE void compare_wide(const struct path_keys *keys, const uint64_t **entries, size_t n)
{
    for (size_t at = 0; at < n; at++) {
        const unsigned count = keys->n_words[at];
        bool differs = _mm512_mask_cmpneq_epi64_mask(
            _bzhi_u32(UINT8_MAX, count), _mm512_load_si512(keys->words[at]), _mm512_load_si512(entries[at]));

        entries[at] = differs ? NULL : entries[at] + count;
    }
}
#else
bool path_key_can_be_wide(void)
{
    return false;
}
#endif

void path_keys_gather(struct path_keys *keys, struct path_selector *selector, const struct packet *packets,
                      size_t n)
{
    keys->shortest = KEY_ARRIVAL_WORDS;
    keys->longest = 0;
    for (size_t next = 0; next < n;) {
        const struct path_selection *selection = select_words(selector, &packets[next]);

        keys->shortest = MIN(keys->shortest, selection->n_words);
        keys->longest = MAX(keys->longest, selection->n_words);
#ifdef __x86_64__
        if (selector->is_wide && selection->n_words <= WIDE_WORDS) {
            gather_wide(selection, packets, &next, n, keys);
            continue;
        }
#endif
        WORDS_SPECIALISE(selection->n_words, gather_words, selection, packets, &next, n, keys)
    }
}

void path_keys_compare(const struct path_keys *keys, const struct path_selector *selector,
                       const uint64_t **entries, size_t n)
{
#ifdef __x86_64__
    if (selector->is_wide && keys->longest <= WIDE_WORDS) {
        compare_wide(keys, entries, n);
        return;
    }
#endif
    if (keys->shortest != keys->longest) {
        compare_words(0, keys, entries, n, false);
        return;
    }
    WORDS_SPECIALISE(keys->longest, compare_words, keys, entries, n, true)
}
