/* The switches that have knit-root as an additional controller. It gives each one flow, for HDDP's frames,
 * and takes a controller ID so that those frames come here alone and no others do. It asks for no role. */
#pragma once

#include <event2/bufferevent.h>
#include <jansson.h>

#include "protocols/hddp/hddp_survey.h"

#define SURVEY_CHANNELS_MAX 4096

/* Set the first three, and leave the rest zero. */
struct survey_channels {
    struct hddp_survey *survey;
    struct event *due; /* made active when the survey must run */
    uint64_t root_id;
    LIST_HEAD(, survey_channel) all;
    unsigned count;
    uint64_t n_flow_mods;
    uint64_t n_packet_outs;
    uint64_t n_packet_ins;
};

/* Takes over the stream. */
void survey_channels_accept(struct survey_channels *channels, struct bufferevent *stream, const char *name);

/* Takes the flows back. Each channel ends when its switch has confirmed that. */
void survey_channels_withdraw(struct survey_channels *channels);
void survey_channels_close(struct survey_channels *channels);

/* A row for each switch. */
json_t *survey_channels_describe(const struct survey_channels *channels);
