/* knit-root's options. */
#pragma once

#include "lib/web_address.h"
#include "node/box_settings.h"
#include "root/controllers.h"
#include "root/surveyor.h"

#define ROOT_SETTINGS_PROGRAM "knit-root"

struct root_settings {
    struct box_settings box;
    struct controller_targets controllers;
    struct surveyor_settings surveyor;
    struct web_address http;
    unsigned node_metrics_seconds; /* 0 for none */
    char *state_path;              /* or NULL */
    struct expected expected;
};

/* As options_parse(), into zeros. Release the settings whatever the outcome. */
enum options_outcome root_settings_parse(struct root_settings *settings, int argc, char **argv,
                                         struct error *error);
void root_settings_release(struct root_settings *settings);
