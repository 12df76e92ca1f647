/* The switch that the user means to run, as far as it makes demands on the machine. */
#pragma once

#include <sched.h>

#include "knitctl/doctor/nic.h"
#include "knitctl/invocation.h"
#include "lib/text.h"

struct intent {
    bool is_survey; /* no port was named, so the NICs are those that have been handed to DPDK */
    struct nic *nics;
    unsigned n_nics;
    unsigned n_virtual_devices;
    struct text_list interfaces; /* of Linux and AF_XDP ports */
    bool has_af_xdp;
    bool has_taps;
    bool has_local_port;
    bool offloads_to_xdp;
    cpu_set_t cores;
    unsigned n_mbufs; /* 0 for the default */
    char *control_path;
    struct text_list eal_options;
};

/* From knitd's configuration file, and then the command line. Release it whatever the outcome. */
bool intent_read(struct intent *intent, const struct invocation *invocation, struct error *error);
void intent_release(struct intent *intent);

bool intent_has_nic(const struct intent *intent, const char *address);

/* The value of the first option for DPDK that starts so: what follows, or else the next word, or else "".
 * NULL if there is no such option. */
const char *intent_eal_option(const struct intent *intent, const char *start);

/* The bytes that the switch asks of DPDK. */
size_t intent_memory(const struct intent *intent);
