#include "classifier/subtable_direct.h"

#include <endian.h>
#include <stdlib.h>

#include "lib/memory.h"
#include "lib/task.h"

/* An index may have this many slots, or four for each rule if that is more. */
#define ALWAYS_ALLOWED_BITS 12

struct window {
    unsigned word; /* among the mask's */
    unsigned shift;
    uint64_t mask;
};

struct direct_subtable {
    struct subtable subtable;
    struct window window;
    _Atomic uint32_t slots[];
};

static size_t slot_of(struct window window, uint64_t word)
{
    return be64toh(word) >> window.shift & window.mask;
}

static ALWAYS_INLINE void lookup_words(unsigned n_words, const struct direct_subtable *direct,
                                       const struct flow_key *const *keys, unsigned n,
                                       uint32_t *restrict found)
{
    const struct mask *restrict mask = direct->subtable.mask;
    const struct arena rules = rule_arena;
    const struct window window = direct->window;
    const unsigned word_at = mask->word_at[window.word];

    if (window.mask == 0) {
        uint32_t only = OBSERVE(&direct->slots[0]);
        const struct rule *rule = arena_at(&rules, only);

        for (unsigned i = 0; i < n; i++)
            found[i] = mask_matches(mask, n_words, rule->values, keys[i]) ? only : 0;
        return;
    }
    for (unsigned i = 0; i < n; i++) {
        found[i] = OBSERVE(&direct->slots[slot_of(window, keys[i]->words[word_at])]);
        __builtin_prefetch(arena_at(&rules, found[i]));
    }
    for (unsigned i = 0; i < n; i++) {
        const struct rule *rule = arena_at(&rules, found[i]);

        found[i] = mask_matches(mask, n_words, rule->values, keys[i]) ? found[i] : 0;
    }
}

static void lookup(const struct subtable *subtable, const struct flow_key *const *keys, unsigned n,
                   uint32_t *found)
{
    WORDS_SPECIALISE(subtable->mask->n_words, lookup_words, (const struct direct_subtable *)subtable, keys, n,
                     found)
}

static _Atomic uint32_t *place_of(struct subtable *subtable, const struct rule *rule)
{
    struct direct_subtable *direct = (struct direct_subtable *)subtable;

    return &direct
                ->slots[direct->window.mask ? slot_of(direct->window, rule->values[direct->window.word]) : 0];
}

static enum subtable_answer insert(struct subtable *subtable, uint32_t number)
{
    const struct rule *rule = rule_at(number);

    if (rule->mask != subtable->mask)
        return SUBTABLE_REFUSED;
    if (*place_of(subtable, rule))
        return SUBTABLE_OUTGROWN;
    PUBLISH(place_of(subtable, rule), number);
    return SUBTABLE_TAKEN;
}

static bool replace(struct subtable *subtable, uint32_t number, uint32_t successor)
{
    const struct rule *rule = rule_at(number);

    if (rule->mask != subtable->mask || *place_of(subtable, rule) != number)
        return false;
    PUBLISH(place_of(subtable, rule), successor);
    return true;
}

static void collect(const struct subtable *subtable, uint32_t *rules)
{
    const struct direct_subtable *direct = (const struct direct_subtable *)subtable;

    for (size_t i = 0; i <= direct->window.mask; i++) {
        if (direct->slots[i])
            *rules++ = direct->slots[i];
        task_yield();
    }
}

static struct subtable *create_larger(const struct subtable *subtable, const uint32_t *rules, size_t n)
{
    return subtable_for_one_mask(rules, n);
}

static void destroy(void *object)
{
    struct subtable *subtable = object;

    mask_release(subtable->mask);
    free(subtable);
}

static const struct subtable_ops direct_ops = {
    .name = "direct",
    .kind = SUBTABLE_DIRECT,
    .lookup = lookup,
    .insert = insert,
    .replace = replace,
    .collect = collect,
    .create_larger = create_larger,
    .destroy = destroy,
};

/* The shortest run of bits outside which the rules all agree. */
static bool find_window(const uint32_t *rules, size_t n, struct window *window)
{
    const struct rule *first = rule_at(rules[0]);

    *window = (struct window){0};
    for (unsigned word = 0; word < first->mask->n_words; word++) {
        uint64_t varying = 0;
        unsigned width;

        for (size_t i = 1; i < n; i++) {
            varying |= be64toh(rule_at(rules[i])->values[word] ^ first->values[word]);
            task_yield();
        }
        if (!varying)
            continue;
        width = 64 - __builtin_clzll(varying) - __builtin_ctzll(varying);
        if (window->mask || (width > ALWAYS_ALLOWED_BITS && (width >= 32 || UINT64_C(1) << width > 4 * n)))
            return false;
        window->word = word;
        window->shift = __builtin_ctzll(varying);
        window->mask = ((UINT64_C(1) << width) - 1) & be64toh(first->mask->word_mask[word]) >> window->shift;
    }
    return true;
}

struct subtable *subtable_direct_create(const uint32_t *rules, size_t n)
{
    struct direct_subtable *direct;
    struct window window;

    if (!find_window(rules, n, &window))
        return NULL;
    direct = memory_aligned_in_steps(sizeof *direct + (window.mask + 1) * sizeof direct->slots[0],
                                     task_yield_at_once);
    direct->subtable =
        (struct subtable){&direct_ops, mask_hold(rule_at(rules[0])->mask), window.mask ? 2 : 1};
    direct->window = window;
    return &direct->subtable;
}
