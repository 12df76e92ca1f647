/* The rte_flow calls that the linker turns from DPDK to the model. */
#include <fcntl.h>
#include <pthread.h>
#include <rte_ethdev.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"

MODEL(rte_flow_validate);
MODEL(rte_flow_create);
MODEL(rte_flow_destroy);
MODEL(rte_flow_query);
MODEL(rte_flow_flush);
MODEL(rte_flow_pick_transfer_proxy);

struct model_panel *model_panel;
const struct model_profile *model_profile;

pthread_mutex_t model_lock = PTHREAD_MUTEX_INITIALIZER;
struct model_rules model_rules = TAILQ_HEAD_INITIALIZER(model_rules);

void model_misuse(const char *what)
{
    fprintf(stderr, "model NIC: %s\n", what);
    abort();
}

__attribute__((constructor)) static void map_panel(void)
{
    const char *path = getenv("KNIT_MODEL_PANEL");
    const int file = path ? open(path, O_RDWR | O_CLOEXEC) : -1;

    if (file < 0)
        model_misuse("KNIT_MODEL_PANEL names no file");
    model_panel = mmap(NULL, sizeof *model_panel, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    close(file);
    model_profile = model_profiles_find(model_panel->profile);
}

static int fail(struct rte_flow_error *error, int number, const char *message)
{
    return rte_flow_error_set(error, number, RTE_FLOW_ERROR_TYPE_UNSPECIFIED, NULL, message);
}

static int start_call(enum model_call call, struct rte_flow_error *error)
{
    const uint32_t period = model_panel->fails_every[call];
    const uint32_t serial = ++model_panel->n_calls[call];

    return period && serial % period == 0 ? fail(error, EIO, "it was told to fail") : 0;
}

static int read_rule(enum model_call call, struct rte_flow *rule, uint16_t owner,
                     const struct rte_flow_attr *attr, const struct rte_flow_item *pattern,
                     const struct rte_flow_action *actions, struct rte_flow_error *error)
{
    const char *rejection = model_rule_read(rule, owner, attr, pattern, actions);

    model_panel->n_calls[call] += rejection != NULL;
    return rejection ? fail(error, ENOTSUP, rejection) : start_call(call, error);
}

int model_rte_flow_validate(uint16_t port_id, const struct rte_flow_attr *attr,
                            const struct rte_flow_item pattern[], const struct rte_flow_action actions[],
                            struct rte_flow_error *error)
{
    return read_rule(CALL_VALIDATE, &(struct rte_flow){0}, port_id, attr, pattern, actions, error);
}

/* A flow director has one set of fields for each type of packet, and no two rules alike. It says so only
 * here. */
static bool conflicts(const struct rte_flow *made)
{
    const struct rte_flow *rule;
    bool found = false;

    pthread_mutex_lock(&model_lock);
    TAILQ_FOREACH (rule, &model_rules, siblings) {
        bool has_same_masks = true;

        if (rule->owner != made->owner || rule->present != made->present)
            continue;
        for (unsigned i = 0; i < MODEL_MAX_ITEMS; i++)
            has_same_masks &= memcmp(rule->items[i].mask.bytes, made->items[i].mask.bytes,
                                     sizeof rule->items[i].mask.bytes) == 0;
        found |= !has_same_masks ||
                 memcmp((const uint8_t *)rule->items, (const uint8_t *)made->items, sizeof rule->items) == 0;
    }
    pthread_mutex_unlock(&model_lock);
    return found;
}

struct rte_flow *model_rte_flow_create(uint16_t port_id, const struct rte_flow_attr *attr,
                                       const struct rte_flow_item pattern[],
                                       const struct rte_flow_action actions[], struct rte_flow_error *error)
{
    struct rte_flow made = {0};
    struct rte_flow *rule;

    if (model_rule_read(&(struct rte_flow){0}, port_id, attr, pattern, actions))
        model_misuse("a rule is created that would not validate");
    if (read_rule(CALL_CREATE, &made, port_id, attr, pattern, actions, error) != 0)
        return NULL;
    if (model_quirk(HAS_FLOW_DIRECTOR) && conflicts(&made)) {
        fail(error, EINVAL, "it conflicts with another rule");
        return NULL;
    }
    if (model_panel->n_rules >= model_panel->capacity) {
        fail(error, ENOSPC, "it is full");
        return NULL;
    }
    rule = memcpy(malloc(sizeof made), &made, sizeof made);
    pthread_mutex_lock(&model_lock);
    TAILQ_INSERT_TAIL(&model_rules, rule, siblings);
    model_panel->n_rules++;
    pthread_mutex_unlock(&model_lock);
    return rule;
}

/* Takes the lock. */
static void find_rule(uint16_t owner, const struct rte_flow *wanted)
{
    const struct rte_flow *rule;

    pthread_mutex_lock(&model_lock);
    TAILQ_FOREACH (rule, &model_rules, siblings) {
        if (rule == wanted && rule->owner == owner)
            return;
    }
    model_misuse("a handle that the port does not have");
}

static void free_rule(struct rte_flow *rule)
{
    TAILQ_REMOVE(&model_rules, rule, siblings);
    model_panel->n_rules--;
    free(rule);
}

int model_rte_flow_destroy(uint16_t port_id, struct rte_flow *flow, struct rte_flow_error *error)
{
    const int result = start_call(CALL_DESTROY, error);

    find_rule(port_id, flow);
    if (result == 0)
        free_rule(flow);
    pthread_mutex_unlock(&model_lock);
    return result;
}

int model_rte_flow_query(uint16_t port_id, struct rte_flow *flow, const struct rte_flow_action *action,
                         void *data, struct rte_flow_error *error)
{
    const int result = start_call(CALL_QUERY, error);
    struct rte_flow_query_count *count = data;

    find_rule(port_id, flow);
    if (action->type != RTE_FLOW_ACTION_TYPE_COUNT || !flow->counts || count->reserved || count->reset)
        model_misuse("a query of what the rule does not count");
    if (result == 0)
        *count = (struct rte_flow_query_count){
            .hits_set = 1, .bytes_set = 1, .hits = flow->hits, .bytes = flow->bytes};
    pthread_mutex_unlock(&model_lock);
    return result;
}

void model_rules_free(uint16_t owner)
{
    for (struct rte_flow *rule = TAILQ_FIRST(&model_rules), *next; rule; rule = next) {
        next = TAILQ_NEXT(rule, siblings);
        if (rule->owner == owner)
            free_rule(rule);
    }
}

int model_rte_flow_flush(uint16_t port_id, struct rte_flow_error *error)
{
    const int result = start_call(CALL_FLUSH, error);

    pthread_mutex_lock(&model_lock);
    if (result == 0)
        model_rules_free(port_id);
    pthread_mutex_unlock(&model_lock);
    return result;
}

int model_rte_flow_pick_transfer_proxy(uint16_t port_id, uint16_t *proxy_port_id,
                                       struct rte_flow_error *error)
{
    const uint32_t switched = model_panel->switched_ports;

    *proxy_port_id = model_has(switched, port_id) ? __builtin_ctz(switched) : port_id;
    return 0;
}
