#include "classifier/prefix_family.h"

#include <endian.h>

#include "base/field.h"

#define SAMPLE_SIZE 256
#define ATTEMPTS 6

/* With fewer lengths a hash table for each is as quick, and with fewer rules anything is. */
#define MIN_LENGTHS 3
#define MIN_RULES 8

static const enum field_id address_fields[] = {FIELD_IPV4_DST, FIELD_IPV6_DST, FIELD_IPV4_SRC,
                                               FIELD_IPV6_SRC};

static void start_family(struct prefix_family *family, const struct field *field, const struct rule *founder)
{
    unsigned word = field->key_offset / 8;
    unsigned shift = 8 * (field->key_offset % 8);
    uint64_t top_bits = UINT64_MAX << (64 - MIN(field->bits, 64));

    *family =
        (struct prefix_family){.word = word, .shift = shift, .address_mask = htobe64(top_bits >> shift)};
    rule_get_match(founder, &family->rest);
    family->rest.mask.words[word] &= ~family->address_mask;
    family->rest.value.words[word] &= ~family->address_mask;
}

bool prefix_family_prefix_of(const struct prefix_family *family, const struct rule *rule,
                             struct prefix *prefix)
{
    const struct flow_key *mask = &rule->mask->bits;
    uint64_t bits = be64toh(mask->words[family->word] & family->address_mask) << family->shift;
    struct flow_key value;

    if (bits == 0 || (~bits & (~bits + 1)) != 0)
        return false;
    rule_get_value(rule, &value);
    for (unsigned i = 0; i < KEY_WORDS; i++) {
        uint64_t rest = i == family->word ? ~family->address_mask : UINT64_MAX;

        if ((mask->words[i] & rest) != family->rest.mask.words[i] ||
            (value.words[i] & rest) != family->rest.value.words[i])
            return false;
    }
    prefix->address = be64toh(value.words[family->word]) << family->shift & bits;
    prefix->length = __builtin_popcountll(bits);
    return true;
}

bool prefix_family_admit(struct prefix_family *family, unsigned length, uint32_t rank)
{
    uint32_t *lowest = family->lowest_rank;
    uint32_t *highest = family->highest_rank;

    if (rank >= lowest[length] && rank <= highest[length])
        return true;
    for (unsigned other = 1; other <= PREFIX_MAX_LENGTH; other++) {
        if ((other < length && highest[other] > rank) ||
            (other > length && lowest[other] && lowest[other] < rank))
            return false;
    }
    lowest[length] = lowest[length] ? MIN(lowest[length], rank) : rank;
    highest[length] = MAX(highest[length], rank);
    return true;
}

/* How many of the sample join, offered in turn from `first`; 0 if they have too few lengths. */
static size_t try_family(struct prefix_family *family, const uint32_t *sample, size_t n, size_t first)
{
    uint64_t lengths = 0;
    size_t members = 0;

    for (size_t i = 0; i < n; i++) {
        const struct rule *rule = rule_at(sample[(first + i) % n]);
        struct prefix prefix;

        if (prefix_family_prefix_of(family, rule, &prefix) &&
            prefix_family_admit(family, prefix.length, rule->rank)) {
            lengths |= UINT64_C(1) << (prefix.length - 1);
            members++;
        }
    }
    return __builtin_popcountll(lengths) >= MIN_LENGTHS ? members : 0;
}

bool prefix_family_find(struct prefix_family *family, const uint32_t *rules, size_t n)
{
    uint32_t sample[SAMPLE_SIZE];
    size_t n_sampled = MIN(n, SAMPLE_SIZE);
    size_t to_beat = MAX(MIN_RULES - 1, n_sampled / 4);
    bool found = false;

    if (n < MIN_RULES)
        return false;
    for (size_t i = 0; i < n_sampled; i++)
        sample[i] = rules[i * n / n_sampled];
    /* An early rule with an odd priority shuts the usual ones out, so start from several. */
    for (size_t attempt = 0; attempt < ATTEMPTS; attempt++) {
        size_t first = attempt * n_sampled / ATTEMPTS;

        for (size_t i = 0; i < ARRAY_SIZE(address_fields); i++) {
            struct prefix_family candidate;
            size_t members;

            start_family(&candidate, &fields[address_fields[i]], rule_at(sample[first]));
            members = try_family(&candidate, sample, n_sampled, first);
            if (members > to_beat) {
                *family = candidate;
                to_beat = members;
                found = true;
            }
        }
    }
    return found;
}
