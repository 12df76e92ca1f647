#include "bridge/settings.h"

#include <stdlib.h>

void settings_release(struct settings *settings)
{
    agent_options_release(&settings->agent);
    free(settings->ports);
    free(settings->targets);
    free(settings->queues);
    tls_release_settings(&settings->tls);
    free(settings->control_path);
    free(settings->state_folder);
    options_given_release(&settings->given);
    text_list_clear(&settings->eal_options);
}

unsigned settings_count_controllers(const struct settings *settings)
{
    unsigned count = 0;

    for (unsigned i = 0; i < settings->n_targets; i++)
        count += !settings->targets[i].passive;
    return count;
}

bool settings_use_tls(const struct settings *settings)
{
    for (unsigned i = 0; i < settings->n_targets; i++) {
        if (settings->targets[i].uses_tls)
            return true;
    }
    return false;
}
