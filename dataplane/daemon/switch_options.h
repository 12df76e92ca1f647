/* knitd's options, from its command line and its configuration file. */
#pragma once

#include "bridge/settings.h"

/* When parsed, every port has a number and the fail mode is set. Release the settings whatever the outcome.
 */
enum options_outcome switch_options_parse(struct settings *settings, int argc, char **argv,
                                          struct error *error);
