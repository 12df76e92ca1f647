/* The root's own interfaces, on which it runs HDDP's rounds as if they were the ports of one more switch. */
#pragma once

#include "node/agent.h"
#include "protocols/hddp/hddp_survey.h"

/* Set `survey` and `due`, and leave the rest zero. */
struct survey_sockets {
    struct hddp_survey *survey;
    struct event *due; /* made active when the survey must run */
    struct hddp_switch surveyed;
    LIST_HEAD(, survey_socket) all;
};

void survey_sockets_open(struct survey_sockets *sockets, uint64_t root_id);
void survey_sockets_close(struct survey_sockets *sockets);

/* For a struct box_watcher, whose context is the sockets. */
void survey_sockets_follow(void *context, const struct agent_port_state *state, bool is_bridged);
