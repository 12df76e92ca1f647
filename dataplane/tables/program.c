#include "tables/program.h"

#include <stdlib.h>
#include <string.h>

#include "base/rcu.h"
#include "lib/memory.h"
#include "tables/group.h"

static uint64_t hash_list(uint64_t hash, struct action_list list)
{
    return hash_bytes(hash_mix(hash, list.count), list.items, list.count * sizeof *list.items);
}

static uint64_t hash_instructions(const struct instructions *instructions)
{
    uint64_t hash = hash_mix(hash_seed, (uint64_t)instructions->meter_id << 16 | instructions->effects << 8 |
                                            instructions->next_table);

    hash = hash_mix(hash_mix(hash, instructions->metadata), instructions->metadata_mask);
    return hash_list(hash_list(hash, instructions->apply), instructions->write);
}

static bool same_list(struct action_list a, struct action_list b)
{
    return a.count == b.count && (a.count == 0 || memcmp(a.items, b.items, a.count * sizeof *a.items) == 0);
}

static bool same_instructions(const struct instructions *a, const struct instructions *b)
{
    return a->effects == b->effects && a->next_table == b->next_table && a->metadata == b->metadata &&
           a->metadata_mask == b->metadata_mask && a->meter == b->meter && same_list(a->apply, b->apply) &&
           same_list(a->write, b->write);
}

static struct action_list copy_list(struct action_list list, struct action *room)
{
    for (unsigned i = 0; i < list.count; i++)
        room[i] = list.items[i];
    return (struct action_list){room, list.count};
}

/* The apply-actions and the write-actions lie together at the start of `actions`. */
static struct action_list written_actions(const struct program *program)
{
    const struct instructions *instructions = &program->instructions;

    return (struct action_list){instructions->apply.items,
                                instructions->apply.count + instructions->write.count};
}

static unsigned exposure_of(const struct action *action)
{
    switch (action->type) {
    case ACTION_POP_VLAN:
        return EXPOSES_INNER_TAG;
    case ACTION_PUSH_MPLS:
    case ACTION_POP_MPLS:
    case ACTION_PUSH_PBB:
    case ACTION_POP_PBB:
        return EXPOSES_HEADERS;
    case ACTION_SET_FIELD:
        /* Neighbour discovery's addresses are set only if the packet has the option. */
        return field_names_next_header(action->field) || action->field == FIELD_IPV6_ND_SLL ||
                       action->field == FIELD_IPV6_ND_TLL
                   ? EXPOSES_HEADERS
                   : 0;
    default:
        return 0;
    }
}

static struct mention *mentions_of(struct program *program)
{
    return (struct mention *)(program->actions + written_actions(program).count +
                              program->instructions.write.count);
}

static unsigned most_mentions(struct action_list list)
{
    unsigned n = 0;

    for (unsigned i = 0; i < list.count; i++)
        n += (action_output_port(&list.items[i]) != PORT_ANY) +
             2 * (list.items[i].type == ACTION_GROUP || list.items[i].type == ACTION_METER);
    return n;
}

static void mention(struct programs *programs, struct program *program, enum mention_kind kind, uint32_t id)
{
    program->n_mentions +=
        mentions_add(&programs->mentions, &mentions_of(program)[program->n_mentions], program, kind, id);
}

static void add_mentions(struct programs *programs, struct program *program)
{
    struct action_list list = written_actions(program);

    if (program->instructions.meter) {
        mention(programs, program, MENTION_METER, program->instructions.meter_id);
        mention(programs, program, MENTION_METER, METER_ID_ALL);
    }
    for (const struct action *action = list.items; action < list.items + list.count; action++) {
        if (action_output_port(action) != PORT_ANY) {
            mention(programs, program, MENTION_PORT, action_output_port(action));
        } else if (action->type == ACTION_METER) {
            mention(programs, program, MENTION_METER, action->argument);
            mention(programs, program, MENTION_METER, METER_ID_ALL);
        } else if (action->type == ACTION_GROUP) {
            mention(programs, program, MENTION_GROUP, action->argument);
            mention(programs, program, MENTION_GROUP, GROUP_ID_ALL);
        }
    }
}

static struct program *compile(const struct instructions *source)
{
    unsigned n_written = source->apply.count + source->write.count;
    unsigned n_mentions =
        most_mentions(source->apply) + most_mentions(source->write) + (source->meter ? 2 : 0);
    struct program *program =
        memory_aligned(sizeof *program + (n_written + source->write.count) * sizeof(struct action) +
                       n_mentions * sizeof(struct mention));

    program->instructions = *source;
    program->instructions.apply = copy_list(source->apply, program->actions);
    program->instructions.write = copy_list(source->write, program->actions + source->apply.count);
    program->apply = routine_compile(program->instructions.apply);
    program->set = routine_compile(action_list_as_set(source->write, program->actions + n_written));
    program->depth = action_list_depth(written_actions(program));
    for (unsigned i = 0; i < source->apply.count; i++)
        program->exposure |= exposure_of(&source->apply.items[i]);
    return program;
}

struct program *program_intern(struct programs *programs, const struct instructions *instructions)
{
    uint64_t hash = hash_instructions(instructions);
    struct program *program;

    HASH_SET_FOREACH_WITH_HASH (link, &programs->all, hash) {
        program = CONTAINER_OF(link, struct program, link);
        if (same_instructions(&program->instructions, instructions)) {
            program->references++;
            return program;
        }
    }
    program = compile(instructions);
    program->references = 1;
    hash_set_insert(&programs->all, &program->link, hash);
    add_mentions(programs, program);
    return program;
}

void program_release(struct programs *programs, struct program *program)
{
    if (--program->references > 0)
        return;
    hash_set_remove(&programs->all, &program->link);
    for (unsigned i = 0; i < program->n_mentions; i++)
        mentions_remove(&programs->mentions, &mentions_of(program)[i]);
    rcu_defer(free, program);
}

bool program_outputs_to(const struct program *program, uint16_t port)
{
    return action_list_outputs_to(written_actions(program), port);
}

static bool names(const struct program *program, enum action_type type, uint32_t id, uint32_t any)
{
    struct action_list list = written_actions(program);

    for (unsigned i = 0; i < list.count; i++) {
        if (list.items[i].type == type && (list.items[i].argument == id || id == any))
            return true;
    }
    return false;
}

bool program_uses_group(const struct program *program, uint32_t id)
{
    return names(program, ACTION_GROUP, id, GROUP_ID_ALL);
}

bool program_uses_meter(const struct program *program, uint32_t id)
{
    return (program->instructions.meter && (program->instructions.meter_id == id || id == METER_ID_ALL)) ||
           names(program, ACTION_METER, id, METER_ID_ALL);
}

bool program_only_asks_controller(const struct program *program)
{
    struct action_list list = written_actions(program);

    return list.count == 1 && list.items[0].type == ACTION_OUTPUT &&
           action_list_outputs_to(list, PORT_CONTROLLER) && !list.items[0].delivery.controller_id &&
           !(program->instructions.effects & (EFFECT_METADATA | EFFECT_GOTO));
}

void program_count_as_user(const struct program *program, int change)
{
    struct action_list list = written_actions(program);

    if (program->instructions.meter)
        program->instructions.meter->n_flows += change;

    for (unsigned i = 0; i < list.count; i++) {
        if (list.items[i].type == ACTION_GROUP)
            list.items[i].group->n_flows += change;
        else if (list.items[i].type == ACTION_METER)
            list.items[i].meter->n_flows += change;
    }
}
