/* The few OpenFlow messages that HDDP's rounds take, in versions 1.0, 1.3 and 1.4. */
#pragma once

#include "lib/channel/wire.h"
#include "protocols/hddp/hddp_survey.h"

#define SURVEY_MESSAGES_VERSIONS (1U << OFP_VERSION_1_0 | 1U << OFP_VERSION_1_3 | 1U << OFP_VERSION_1_4)
#define SURVEY_MESSAGES_MAX_PORTS 1024 /* in one packet-out */

enum survey_flow {
    SURVEY_FLOW_TO_US, /* by our controller ID */
    SURVEY_FLOW_TO_ALL,
    SURVEY_FLOW_DELETED,
};

struct survey_port {
    uint32_t number;
    uint64_t mac;
    char name[OFP_MAX_PORT_NAME_LEN + 1];
    bool is_local;
    bool is_physical;
    bool is_up;
    bool is_live; /* which OpenFlow 1.0 and some switches never say */
};

/* Each appends the body to a writer that holds the header. */
void survey_messages_write_controller_id(struct writer *writer);
void survey_messages_write_ports_request(struct writer *writer);
void survey_messages_write_flow(struct writer *writer, enum survey_flow flow);
void survey_messages_write_packet_out(struct writer *writer, const struct hddp_switch_port *ports,
                                      unsigned n_ports, const uint8_t *frame, size_t size);

/* Each is given a body, and is false if that is too short. */
bool survey_messages_read_port(struct reader *body, uint8_t version, struct survey_port *port);

/* It leaves the frame in the reader. */
bool survey_messages_read_packet_in(struct reader *body, uint8_t version, uint32_t *in_port);

bool survey_messages_is_our_flow(struct reader flow_removed, uint8_t version);
