#include "node/hddp_options.h"

#include "node/agent_options.h"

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
