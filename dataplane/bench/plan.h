/* What knit-bench is asked to do. */
#pragma once

#include <netinet/in.h>

#include <knit/ethernet.h>

#include "lib/options.h"
#include "lib/text.h"
#include "ports/drivers/port_spec.h"

#define PLAN_MAX_SIZES 32
#define SIZE_IMIX 0

struct ip_address {
    int family;
    uint8_t bytes[sizeof(struct in6_addr)];
};

struct plan {
    struct port_spec sender; /* number 0 if there is none */
    struct port_spec receiver;
    unsigned sizes[PLAN_MAX_SIZES]; /* with the frame check sequence, as RFC 2544 counts them */
    unsigned n_sizes;
    unsigned n_flows;
    char *capture_path;
    uint8_t source_mac[ETH_ALEN];
    uint8_t destination_mac[ETH_ALEN];
    struct ip_address source;
    struct ip_address destination;

    double rate;    /* frames a second; 0 for as many as the device takes */
    double seconds; /* 0 for no limit */
    uint64_t count; /* likewise */
    double settle_seconds;
    double link_seconds;
    double probe_seconds;

    bool searches;
    double loss_percent;
    double resolution_percent;

    bool prints_json;
    int cpu; /* -1 for any */
    unsigned n_mbufs;
    struct text_list eal_options;
};

/* Call plan_release() whatever the outcome. */
enum options_outcome plan_parse(struct plan *plan, int argc, char **argv, struct error *error);
void plan_release(struct plan *plan);
