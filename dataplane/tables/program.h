/* A flow entry's instructions, compiled. Entries with the same instructions share one program, which
 * keeps the few that a large table uses in the cache. */
#pragma once

#include "tables/mentions.h"
#include "tables/meter.h"
#include "tables/routine.h"

/* What a program does besides its apply-actions: the meter before them, and the rest after. */
enum program_effect {
    EFFECT_CLEAR = 1 << 0,
    EFFECT_WRITE = 1 << 1,
    EFFECT_METADATA = 1 << 2,
    EFFECT_GOTO = 1 << 3,
    EFFECT_METER = 1 << 4,
};

/* As the controller wrote them. What `effects` does not name is zero. */
struct instructions {
    uint8_t effects;
    uint8_t next_table;
    uint32_t meter_id;
    uint64_t metadata; /* this and its mask are big-endian, as in the key */
    uint64_t metadata_mask;
    struct action_list apply;
    struct action_list write;
    struct meter *meter; /* filled in when the flow is checked */
};

static inline bool instructions_are_clauses(const struct instructions *instructions)
{
    return action_list_has(instructions->apply, ACTION_CONJUNCTION);
}

/* How a program's apply-actions can change the key in ways that the key itself does not foretell. */
enum program_exposure {
    EXPOSES_INNER_TAG = 1 << 0,
    EXPOSES_HEADERS = 1 << 1,
};

/* Never changed while it is in use, apart from the control thread's members, from `n_mentions` on. */
struct program {
    struct routine apply;
    struct instructions instructions;
    struct routine set; /* the write-actions, as a set */
    uint8_t depth;
    uint8_t exposure;
    uint16_t n_mentions; /* which lie behind the actions */
    uint32_t first_user; /* the rule of a listed flow, or 0 */
    size_t references;
    struct hash_link link;
    struct action actions[];
};

/* All zeros is an empty set. */
struct programs {
    struct hash_set all;
    struct hash_set mentions; /* GROUP_ID_ALL and METER_ID_ALL stand for any */
};

/* Group actions and the meter must have been resolved. Returns a new reference. */
struct program *program_intern(struct programs *programs, const struct instructions *instructions);

/* Readers may go on using the program for a grace period. */
void program_release(struct programs *programs, struct program *program);

bool program_outputs_to(const struct program *program, uint16_t port);

/* GROUP_ID_ALL stands for any group. */
bool program_uses_group(const struct program *program, uint32_t id);

/* METER_ID_ALL stands for any meter. */
bool program_uses_meter(const struct program *program, uint32_t id);

/* Whether it sends the packet to the controller as it is, and does nothing else with it. */
bool program_only_asks_controller(const struct program *program);

/* Adds to the flow count of each group and meter that the program names. */
void program_count_as_user(const struct program *program, int change);
