#include "node/hddp_options.h"

#define MIN_HELLO_MS 20
#define MAX_TIMEOUT_MS 60000

static struct hddp_settings *settings_of(void *context)
{
    struct agent_options *options = context;

    options->has_hddp_options = true;
    return &options->node.hddp;
}

bool hddp_options_set_type(void *options, const char *value, struct error *error)
{
    static const uint16_t named[] = {HDDP_TYPE_BRIDGE, HDDP_TYPE_GATEWAY, HDDP_TYPE_HOST, HDDP_TYPE_SENSOR};
    unsigned type = 0;

    for (size_t i = 0; i < ARRAY_SIZE(named); i++)
        type = strcasecmp(value, hddp_frame_type_name(named[i])) == 0 ? named[i] : type;
    if (!type && !text_to_number(value, HDDP_TYPE_BRIDGE, UINT16_MAX, &type, error))
        return ERROR_SET(
            error,
            "'%s' is not a device type; give bridge, gateway, host, sensor, or a number from 2 to 65535",
            value);
    settings_of(options)->type = type;
    return true;
}

bool hddp_options_set_name(void *options, const char *value, struct error *error)
{
    if (strlen(value) > HDDP_MAX_NAME_SIZE)
        return ERROR_SET(error, "the name has %zu bytes; give at most %d", strlen(value), HDDP_MAX_NAME_SIZE);
    memcpy(((struct agent_options *)options)->node.hddp.name, value, strlen(value) + 1);
    return true;
}

bool hddp_options_add_wireless(void *context, const char *value, struct error *error)
{
    struct agent_options *options = context;

    options->has_hddp_options = true;
    return agent_options_add_words(&options->wireless_ports, value, error);
}

bool hddp_options_set_hello(void *options, const char *value, struct error *error)
{
    uint32_t *ms = &settings_of(options)->hello_ms;

    if (!text_to_number(value, 0, HDDP_MAX_PERIOD_MS, ms, error) || (*ms > 0 && *ms < MIN_HELLO_MS))
        return ERROR_SET(error, "'%s' is not valid; give milliseconds from %d to %d, or 0 for time-out mode",
                         value, MIN_HELLO_MS, HDDP_MAX_PERIOD_MS);
    return true;
}

bool hddp_options_set_timeout(void *options, const char *value, struct error *error)
{
    return text_to_number(value, 1, MAX_TIMEOUT_MS, &settings_of(options)->timeout_ms, error);
}

bool hddp_options_add_key(void *options, const char *value, struct error *error)
{
    struct hddp_keys *keys = &((struct agent_options *)options)->node.hddp.keys;

    if (keys->count == HDDP_MAX_KEYS)
        return ERROR_SET(error, "there are too many keys; give at most %d", HDDP_MAX_KEYS);
    keys->items[keys->count] = etdp_key_read(value, error);
    if (!keys->items[keys->count])
        return false;
    keys->count++;
    return true;
}

bool hddp_options_add_device_key(void *options, const char *value, struct error *error)
{
    ((struct agent_options *)options)->has_hddp_options = true;
    return hddp_options_add_key(options, value, error);
}

bool hddp_options_add_sensors(void *options, const char *value, struct error *error)
{
    return agent_options_add_words(&((struct agent_options *)options)->sensor_ports, value, error);
}

static void use_keys(struct agent *agent, void *keys)
{
    struct node *node = agent_node(agent);

    /* Nothing vouches for the rounds that it has seen without a key. */
    if (node->hddp.settings.keys.count == 0 && ((struct hddp_keys *)keys)->count > 0)
        hddp_forget_askers(&node->hddp);
    node->settings.hddp.keys = node->hddp.settings.keys = *(struct hddp_keys *)keys;
}

void hddp_options_adopt_keys(struct agent_options *own, struct agent_options *fresh, struct agent *agent)
{
    SWAP(own->node.hddp.keys, fresh->node.hddp.keys);
    if (agent)
        agent_call(agent, use_keys, &own->node.hddp.keys);
}
