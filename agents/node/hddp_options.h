/* The options for HDDP at a device. Each function takes a struct agent_options. */
#pragma once

#include "lib/error.h"

#define HDDP_OPTIONS_NAME_HELP "this node's name on the map (default: the host's)"

/* clang-format off */
#define HDDP_OPTION_ROWS \
    {"device-type", "TYPE", "for HDDP: bridge (default), gateway, host, sensor or a number", hddp_options_set_type}, \
    {"name", "TEXT", HDDP_OPTIONS_NAME_HELP, hddp_options_set_name}, \
    {"wireless", "PORT[,PORT]...", "for HDDP: ports with many neighbours (default wl*)", hddp_options_add_wireless}, \
    {"hello", "MS", "send Hellos on wireless ports this often (default 0: time-out mode)", hddp_options_set_hello}, \
    {"hddp-timeout", "MS", "wait this long for replies before starting one (default 100)", hddp_options_set_timeout}
/* clang-format on */

bool hddp_options_set_type(void *options, const char *value, struct error *error);
bool hddp_options_set_name(void *options, const char *value, struct error *error);
bool hddp_options_add_wireless(void *options, const char *value, struct error *error);
bool hddp_options_set_hello(void *options, const char *value, struct error *error);
bool hddp_options_set_timeout(void *options, const char *value, struct error *error);
