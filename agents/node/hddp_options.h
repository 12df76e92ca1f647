/* The options for HDDP at a device. Each function takes a struct agent_options. */
#pragma once

#include "node/agent.h"

#define HDDP_KEY_HELP "sign HDDP's frames; if repeated, the first key signs and all verify"

#define HDDP_OPTIONS_NAME_HELP "this node's name on the map (default: the host's)"

/* clang-format off */
#define HDDP_OPTION_ROWS \
    {"device-type", "TYPE", "for HDDP: bridge (default), gateway, host, sensor or a number", hddp_options_set_type}, \
    {"name", "TEXT", HDDP_OPTIONS_NAME_HELP, hddp_options_set_name}, \
    {"wireless", "PORT[,PORT]...", "for HDDP: ports with many neighbours (default wl*)", hddp_options_add_wireless}, \
    {"hello", "MS", "send Hellos on wireless ports this often (default 0: time-out mode)", hddp_options_set_hello}, \
    {"hddp-timeout", "MS", "wait this long for replies before starting one (default 100)", hddp_options_set_timeout}, \
    {"hddp-key-file", "FILE", HDDP_KEY_HELP, hddp_options_add_device_key}

/* For a root, which asks and is no device. */
#define HDDP_ASKER_OPTION_ROW {"hddp-key-file", "FILE", HDDP_KEY_HELP, hddp_options_add_key}

/* For knit-agent. */
#define SENSORS_OPTION_ROW \
    {"sensors", "PORT[,PORT]...", "report the entries of Linux's neighbour table on these ports", hddp_options_add_sensors}
/* clang-format on */

bool hddp_options_set_type(void *options, const char *value, struct error *error);
bool hddp_options_set_name(void *options, const char *value, struct error *error);
bool hddp_options_add_wireless(void *options, const char *value, struct error *error);
bool hddp_options_set_hello(void *options, const char *value, struct error *error);
bool hddp_options_set_timeout(void *options, const char *value, struct error *error);
bool hddp_options_add_key(void *options, const char *value, struct error *error);
bool hddp_options_add_device_key(void *options, const char *value, struct error *error);
bool hddp_options_add_sensors(void *options, const char *value, struct error *error);

/* For a reload: swaps the keys, and has the agent, if there is one, use the fresh ones. */
void hddp_options_adopt_keys(struct agent_options *own, struct agent_options *fresh, struct agent *agent);
