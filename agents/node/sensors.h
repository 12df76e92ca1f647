/* Finds the sensors on the ports that --sensors names, in Linux's neighbour table. For the agent's owner. */
#pragma once

#include "node/agent.h"
#include "node/attached.h"

#define SENSORS_MAX_ENTRIES 8192 /* that are read from the table */

/* Set `names`, and leave the rest zero. */
struct sensors {
    const struct text_list *names;       /* as --sensors gives them */
    struct attached_sighting *sightings; /* as last read */
    size_t count;
    bool was_full;
    bool had_no_port;
};

/* Reads the table, and gives the result to the agent. False if it must be read again. */
bool sensors_refresh(struct sensors *sensors, struct agent *agent);
void sensors_release(struct sensors *sensors);
