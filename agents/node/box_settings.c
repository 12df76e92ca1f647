#include "node/box_settings.h"

#include "lib/daemon.h"
#include "lib/memory.h"

bool box_settings_add_interface(void *context, const char *value, struct error *error)
{
    struct box_settings *settings = context;
    const char *equals = strchr(value, '=');
    const char *name = equals ? equals + 1 : value;
    struct box_interface added = {.has_own_number = equals};
    unsigned number = 0;

    if (equals) {
        char digits[32];

        snprintf(digits, sizeof digits, "%.*s", (int)(equals - value), value);
        if (!text_to_number(digits, 1, BOX_MAX_PORT_NUMBER, &number, error))
            return ERROR_WRAP(error, "port number");
        if (agent_options_is_pattern(name))
            return ERROR_SET(error, "'%s' is a pattern, which cannot have one number; leave that out", name);
    }
    if (!*name || strlen(name) >= sizeof added.name)
        return ERROR_SET(error, "'%s' cannot name an interface; give 1 to %d bytes", name, IFNAMSIZ - 1);
    for (unsigned i = 0; i < settings->n_interfaces; i++) {
        if (strcmp(settings->interfaces[i].name, name) == 0 ||
            (number && settings->interfaces[i].number == number))
            return ERROR_SET(error, "%s repeats an interface or a number; give each once", value);
    }
    if (settings->n_interfaces == ETDP_MAX_LINKS)
        return ERROR_SET(error, "there are too many interfaces; give at most %d", ETDP_MAX_LINKS);
    added.number = number;
    memcpy(added.name, name, strlen(name) + 1);
    settings->interfaces = memory_resize(settings->interfaces, (settings->n_interfaces + 1) * sizeof added);
    settings->interfaces[settings->n_interfaces++] = added;
    return true;
}

const char *box_settings_hook_name(enum bridge_filter_hook hook)
{
    static const char *const names[] = {"auto", "tc", "xdp", "off"};

    return names[hook];
}

bool box_settings_set_hook(void *context, const char *value, struct error *error)
{
    struct box_settings *settings = context;

    for (settings->hook = 0; settings->hook <= BRIDGE_FILTER_OFF; settings->hook++) {
        if (strcasecmp(value, box_settings_hook_name(settings->hook)) == 0)
            return true;
    }
    return ERROR_SET(error, "'%s' is not valid; give auto, tc, xdp or off", value);
}

bool box_settings_set_metrics(void *settings, const char *value, struct error *error)
{
    return web_address_parse(&((struct box_settings *)settings)->metrics, value, error);
}

bool box_settings_set_control_path(void *settings, const char *value, struct error *error)
{
    return daemon_set_control_path(&((struct box_settings *)settings)->control_path, value, error);
}

static bool is_taken(const struct box_settings *settings, uint16_t number)
{
    for (unsigned i = 0; i < settings->n_interfaces; i++) {
        if (settings->interfaces[i].number == number)
            return true;
    }
    return false;
}

static void number_interfaces(struct box_settings *settings)
{
    uint16_t next = 1;

    for (unsigned i = 0; i < settings->n_interfaces; i++) {
        struct box_interface *interface = &settings->interfaces[i];

        while (is_taken(settings, next))
            next++;
        if (!interface->number && !agent_options_is_pattern(interface->name))
            interface->number = next;
    }
}

/* With a pattern or a bridge, the ports are not known yet. */
static bool check_agent(const struct box_settings *settings, struct error *error)
{
    struct port_identity *ports = memory_zeroed((settings->n_interfaces + 1) * sizeof *ports);
    bool are_known = true;
    bool good;

    for (unsigned i = 0; i < settings->n_interfaces; i++) {
        const struct box_interface *interface = &settings->interfaces[i];

        ports[i] = (struct port_identity){interface->number, interface->name};
        are_known &=
            interface->number && !(settings->agent.node.runs_hddp && link_monitor_is_bridge(interface->name));
    }
    good = agent_options_check(&settings->agent, are_known ? ports : NULL, settings->n_interfaces, error);
    free(ports);
    return good;
}

enum options_outcome box_settings_parse(const struct option_table *table, struct box_settings *settings,
                                        bool (*settle)(struct box_settings *settings, struct error *error),
                                        int argc, char **argv, struct error *error)
{
    enum options_outcome outcome;
    int rest = argc;

    agent_options_init(&settings->agent);
    settings->agent.node.runs_etdp = true;
    outcome = options_parse_for_daemon(table, settings, &settings->given, argc, argv, &rest, error);
    if (outcome != OPTIONS_PARSED)
        return outcome;
    if (rest < argc) {
        error_format(error, "'%s' is not an option; see %s --help", argv[rest], table->program);
        return OPTIONS_WRONG;
    }
    if (!settle(settings, error))
        return OPTIONS_WRONG;
    number_interfaces(settings);
    return options_conclude(&settings->given, check_agent(settings, error));
}

void box_settings_release(struct box_settings *settings)
{
    agent_options_release(&settings->agent);
    free(settings->interfaces);
    free(settings->control_path);
    options_given_release(&settings->given);
}
