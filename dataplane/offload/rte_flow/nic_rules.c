#include "offload/rte_flow/nic_rules.h"

#include <rte_ethdev.h>

#include "lib/log.h"

static const char *message_of(const struct rte_flow_error *error)
{
    return error->message ? error->message : rte_strerror(rte_errno);
}

static struct skip_reason rejection(const struct nic_spec *spec, int number,
                                    const struct rte_flow_error *error)
{
    LOG_DEBUG("ethdev %u has refused a rule: %s", spec->port->id, message_of(error));
    return (struct skip_reason){number == ENOSPC || number == ENOMEM || number == ENOBUFS ? SKIP_FULL
                                                                                          : SKIP_REFUSED};
}

static int validate(const struct nic_spec *spec, struct rte_flow_error *error)
{
    rte_errno = ENOTSUP; /* ice and iavf refuse some rules by returning whatever this holds */
    return rte_flow_validate(spec->port->owner, &spec->attributes, spec->pattern, spec->actions, error);
}

const char *nic_rules_objection(const struct nic_spec *spec)
{
    struct rte_flow_error error = {0};

    return validate(spec, &error) == 0 ? NULL : message_of(&error);
}

struct skip_reason nic_rules_put(struct nic_rules *rules, struct nic_rule *rule, const struct nic_spec *spec)
{
    struct rte_flow_error error = {0};
    int result;

    if (rules->backend->has_failed)
        return (struct skip_reason){SKIP_REFUSED};
    result = validate(spec, &error);
    if (result != 0)
        return rejection(spec, -result, &error);
    rule->handle =
        rte_flow_create(spec->port->owner, &spec->attributes, spec->pattern, spec->actions, &error);
    if (!rule->handle)
        return rejection(spec, rte_errno, &error);
    rule->port = spec->port->id;
    rule->owner = spec->port->owner;
    rule->counts = spec->counts;
    rule->read = (struct total){0};
    LIST_INSERT_HEAD(&rules->in_nics, rule, siblings);
    return NO_SKIP_REASON;
}

static bool read_count(struct nic_rule *rule)
{
    static const struct rte_flow_action count[] = {{RTE_FLOW_ACTION_TYPE_COUNT}, {RTE_FLOW_ACTION_TYPE_END}};
    struct rte_flow_query_count answer = {0};
    struct total gain;

    if (!rule->handle || !rule->counts)
        return true;
    if (rte_flow_query(rule->owner, rule->handle, count, &answer, &(struct rte_flow_error){0}) != 0 ||
        !answer.hits_set)
        return false;
    gain = tally_gain(&rule->read, (struct total){answer.hits, answer.bytes_set ? answer.bytes : 0});
    rule->untallied.packets += gain.packets;
    rule->untallied.bytes += gain.bytes;
    return true;
}

bool nic_rules_flush_again(struct nic_rules *rules, uint16_t port)
{
    if (rules->unflushed[port].is_so)
        rules->unflushed[port].is_so =
            rte_flow_flush(rules->unflushed[port].owner, &(struct rte_flow_error){0});
    return !rules->unflushed[port].is_so;
}

void nic_rules_fail(struct nic_rules *rules, uint16_t port, const char *what)
{
    struct nic_rule *rule;

    if (rules->backend->has_failed)
        return;
    LOG_WARNING("ethdev %u cannot %s; forwarding in software for a while", port, what);
    rules->backend->has_failed = true;
    LIST_FOREACH (rule, &rules->in_nics, siblings) {
        read_count(rule);
        rule->handle = NULL;
        rules->unflushed[rule->port].is_so = true;
        rules->unflushed[rule->port].owner = rule->owner;
    }
    LIST_INIT(&rules->in_nics);
    for (uint16_t id = 0; id < RTE_MAX_ETHPORTS; id++) {
        if (nic_rules_flush_again(rules, id))
            continue;
        LOG_ERROR("ethdev %u cannot flush its rules; taking its link down until it can", id);
        rte_eth_dev_set_link_down(id);
    }
}

static void read_or_fail(struct nic_rules *rules, struct nic_rule *rule)
{
    if (!read_count(rule))
        nic_rules_fail(rules, rule->port, "read a rule's count");
}

void nic_rules_take_out(struct nic_rules *rules, struct nic_rule *rule)
{
    read_or_fail(rules, rule);
    if (!rule->handle)
        return;
    if (rte_flow_destroy(rule->owner, rule->handle, &(struct rte_flow_error){0}) != 0) {
        nic_rules_fail(rules, rule->port, "destroy a rule");
        return;
    }
    rule->handle = NULL;
    LIST_REMOVE(rule, siblings);
}

static struct total resized(struct total total, int each)
{
    return (struct total){total.packets, total.bytes ? total.bytes + total.packets * each : 0};
}

struct total nic_rules_collect(struct nic_rules *rules, struct nic_rule *rule)
{
    const struct nic_outcome *outcome = &rule->outcome;
    struct total gain;

    read_or_fail(rules, rule);
    gain = rule->untallied;
    rule->untallied = (struct total){0};
    if (outcome->from)
        tally_received(rules->tally, outcome->from, gain);
    if (outcome->group)
        tally_bucket(rules->tally, outcome->group, outcome->bucket_counter, resized(gain, -outcome->grown));
    if (outcome->drop)
        tally_dropped(rules->tally, outcome->to, outcome->drop, gain.packets);
    else if (outcome->to)
        tally_sent(rules->tally, outcome->to, resized(gain, outcome->growth));
    return gain;
}
