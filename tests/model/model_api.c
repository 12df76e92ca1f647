/* The calls that the linker turns from DPDK to the model. */
#include <fcntl.h>
#include <pthread.h>
#include <rte_ethdev.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "model.h"

#define MODEL(name) typeof(name) model_##name __asm__("__wrap_" #name)
#define ORIGINAL(name) typeof(name) original_##name __asm__("__real_" #name)

MODEL(rte_flow_validate);
MODEL(rte_flow_create);
MODEL(rte_flow_destroy);
MODEL(rte_flow_query);
MODEL(rte_flow_flush);
MODEL(rte_flow_pick_transfer_proxy);
MODEL(rte_eth_rx_metadata_negotiate);
MODEL(rte_eth_dev_info_get);
MODEL(rte_eth_dev_start);
MODEL(rte_eth_dev_close);
MODEL(rte_eth_dev_set_link_up);
MODEL(rte_eth_dev_set_link_down);
ORIGINAL(rte_eth_dev_info_get);
ORIGINAL(rte_eth_dev_start);
ORIGINAL(rte_eth_dev_close);

struct model_panel *model_panel;

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static struct model_rules rules = TAILQ_HEAD_INITIALIZER(rules);
static const struct rte_eth_rxtx_callback *callbacks[RTE_MAX_ETHPORTS];
static _Atomic uint32_t ports_with_marks;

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

    return rejection ? fail(error, ENOTSUP, rejection) : start_call(call, error);
}

int model_rte_flow_validate(uint16_t port_id, const struct rte_flow_attr *attr,
                            const struct rte_flow_item pattern[], const struct rte_flow_action actions[],
                            struct rte_flow_error *error)
{
    return read_rule(CALL_VALIDATE, &(struct rte_flow){0}, port_id, attr, pattern, actions, error);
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
    if (model_panel->n_rules >= model_panel->capacity) {
        fail(error, ENOSPC, "it is full");
        return NULL;
    }
    rule = memcpy(malloc(sizeof made), &made, sizeof made);
    pthread_mutex_lock(&lock);
    TAILQ_INSERT_TAIL(&rules, rule, siblings);
    model_panel->n_rules++;
    pthread_mutex_unlock(&lock);
    return rule;
}

/* Takes the lock. */
static void find_rule(uint16_t owner, const struct rte_flow *wanted)
{
    const struct rte_flow *rule;

    pthread_mutex_lock(&lock);
    TAILQ_FOREACH (rule, &rules, siblings) {
        if (rule == wanted && rule->owner == owner)
            return;
    }
    model_misuse("a handle that the port does not have");
}

static void free_rule(struct rte_flow *rule)
{
    TAILQ_REMOVE(&rules, rule, siblings);
    model_panel->n_rules--;
    free(rule);
}

int model_rte_flow_destroy(uint16_t port_id, struct rte_flow *flow, struct rte_flow_error *error)
{
    const int result = start_call(CALL_DESTROY, error);

    find_rule(port_id, flow);
    if (result == 0)
        free_rule(flow);
    pthread_mutex_unlock(&lock);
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
    pthread_mutex_unlock(&lock);
    return result;
}

static void free_rules_of(uint16_t owner)
{
    pthread_mutex_lock(&lock);
    for (struct rte_flow *rule = TAILQ_FIRST(&rules), *next; rule; rule = next) {
        next = TAILQ_NEXT(rule, siblings);
        if (rule->owner == owner)
            free_rule(rule);
    }
    pthread_mutex_unlock(&lock);
}

int model_rte_flow_flush(uint16_t port_id, struct rte_flow_error *error)
{
    const int result = start_call(CALL_FLUSH, error);

    if (result == 0)
        free_rules_of(port_id);
    return result;
}

int model_rte_flow_pick_transfer_proxy(uint16_t port_id, uint16_t *proxy_port_id,
                                       struct rte_flow_error *error)
{
    const uint32_t switched = model_panel->switched_ports;

    *proxy_port_id = model_has(switched, port_id) ? __builtin_ctz(switched) : port_id;
    return 0;
}

int model_rte_eth_rx_metadata_negotiate(uint16_t port_id, uint64_t *features)
{
    if (callbacks[port_id])
        model_misuse("marks are negotiated after the start");
    if (*features & RTE_ETH_RX_METADATA_USER_MARK)
        ports_with_marks |= 1U << port_id;
    return 0;
}

int model_rte_eth_dev_info_get(uint16_t port_id, struct rte_eth_dev_info *dev_info)
{
    const int result = original_rte_eth_dev_info_get(port_id, dev_info);

    if (model_has(model_panel->switched_ports, port_id))
        dev_info->switch_info.domain_id = 0;
    return result;
}

static uint16_t on_frames(uint16_t port, uint16_t queue, struct rte_mbuf **frames, uint16_t n, uint16_t room,
                          void *context)
{
    uint16_t kept = 0;

    for (uint16_t i = 0; i < n; i++) {
        bool is_kept;

        pthread_mutex_lock(&lock);
        is_kept = model_frame_run(&rules, port, frames[i]);
        pthread_mutex_unlock(&lock);
        if (is_kept && !model_has(ports_with_marks, port))
            frames[i]->ol_flags &= ~RTE_MBUF_F_RX_FDIR_ID;
        if (is_kept)
            frames[kept++] = frames[i];
    }
    return kept;
}

int model_rte_eth_dev_start(uint16_t port_id)
{
    callbacks[port_id] = rte_eth_add_rx_callback(port_id, 0, on_frames, NULL);
    return original_rte_eth_dev_start(port_id);
}

int model_rte_eth_dev_close(uint16_t port_id)
{
    if (callbacks[port_id])
        rte_eth_remove_rx_callback(port_id, 0, callbacks[port_id]);
    callbacks[port_id] = NULL;
    free_rules_of(port_id);
    return original_rte_eth_dev_close(port_id);
}

int model_rte_eth_dev_set_link_up(uint16_t port_id)
{
    model_panel->ports_down &= ~(1U << port_id);
    return 0;
}

int model_rte_eth_dev_set_link_down(uint16_t port_id)
{
    model_panel->ports_down |= 1U << port_id;
    return 0;
}
