/* The options that knit-agent and knit-root share. */
#pragma once

#include "lib/metrics_server.h"
#include "lib/options.h"
#include "node/bfd_options.h"
#include "node/bridge_filter.h"
#include "node/remote_commands.h"

#define BOX_MAX_PORT_NUMBER 65279 /* as in knitd */

/* As the user named it: an interface, a bridge that stands for its ports, or a pattern. */
struct box_interface {
    uint16_t number; /* 0 for a pattern */
    bool has_own_number;
    char name[IFNAMSIZ];
};

struct box_settings {
    struct agent_options agent;
    struct box_interface *interfaces;
    unsigned n_interfaces;
    enum bridge_filter_hook hook;
    struct web_address metrics;
    char *control_path; /* NULL for the default */
    struct options_given given;
};

/* The program's settings must start with a struct box_settings. */
/* clang-format off */
#define BOX_OPTION_ROWS \
    {"iface", "[N=]NAME", "run on this interface, as port N, or on all that match a pattern", box_settings_add_interface}, \
    AGENT_OPTION_ROWS, \
    BFD_OPTION_ROWS, \
    REMOTE_COMMANDS_OPTION_ROW, \
    {"ebpf", "HOOK", "for the filter on a bridge's ports: auto (default), tc, xdp or off", box_settings_set_hook}, \
    {"metrics", "[ADDR:]PORT", METRICS_SERVER_HELP, box_settings_set_metrics}, \
    {"ctl", "PATH", "knitctl's socket (default: in /run/knit)", box_settings_set_control_path}
/* clang-format on */

bool box_settings_add_interface(void *settings, const char *value, struct error *error);
bool box_settings_set_hook(void *settings, const char *value, struct error *error);
bool box_settings_set_metrics(void *settings, const char *value, struct error *error);
bool box_settings_set_control_path(void *settings, const char *value, struct error *error);

/* As options_parse_for_daemon(). `settle` adds the program's own defaults and checks. Release the settings
 * whatever the outcome. */
enum options_outcome box_settings_parse(const struct option_table *table, struct box_settings *settings,
                                        bool (*settle)(struct box_settings *settings, struct error *error),
                                        int argc, char **argv, struct error *error);
void box_settings_release(struct box_settings *settings);

const char *box_settings_hook_name(enum bridge_filter_hook hook);
