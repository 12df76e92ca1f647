#include "classifier/rule.h"

#include "lib/memory.h"

struct arena rule_arena = {.capacity = RULE_NUMBERS};
_Atomic(void *) *rule_payloads;

static unsigned lines_for(const struct mask *mask)
{
    return howmany(sizeof(struct rule) + mask->n_words * sizeof(uint64_t), CACHE_LINE);
}

void rule_prepare(size_t array_bytes)
{
    if (!rule_payloads)
        rule_payloads = memory_checked(arena_open(&rule_arena, sizeof *rule_payloads + array_bytes)
                                           ? arena_add_array(&rule_arena, sizeof *rule_payloads)
                                           : NULL);
}

uint32_t rule_create(const struct match *match, uint16_t priority)
{
    struct mask *mask = mask_intern(&match->mask);
    struct rule *rule;
    uint32_t number;

    rule_prepare(0);
    number = arena_allocate(&rule_arena, lines_for(mask));
    if (!number) {
        mask_release(mask);
        return 0;
    }
    atomic_init(&rule_payloads[number], NULL);
    rule = rule_at(number);
    *rule = (struct rule){.mask = mask, .rank = priority + 1U};
    for (unsigned i = 0; i < mask->n_words; i++)
        rule->values[i] = match->value.words[mask->word_at[i]];
    return number;
}

void rule_destroy(uint32_t number)
{
    struct mask *mask = rule_at(number)->mask;

    arena_release(&rule_arena, rule_at(number), lines_for(mask));
    mask_release(mask);
}

void rule_get_value(const struct rule *rule, struct flow_key *value)
{
    *value = (struct flow_key){0};
    for (unsigned i = 0; i < rule->mask->n_words; i++)
        value->words[rule->mask->word_at[i]] = rule->values[i];
}

void rule_get_match(const struct rule *rule, struct match *match)
{
    match->mask = rule->mask->bits;
    rule_get_value(rule, &match->value);
}
