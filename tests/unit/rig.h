/* A switch whose ports only record what they are given. */
#pragma once

#include "support.h"

#include "pipeline/ingress.h"
#include "pipeline/pipeline.h"
#include "tables/flow.h"

#define N_PORTS 4
#define N_WORKERS 2
#define N_FLOWS 100000

extern struct fabric fabric;
extern struct pipeline *pipeline; /* worker 0's */
extern struct port ports[1 + N_PORTS];

/* By the serial number in a frame's `hash.usr`: a sum over the ports and bytes of all that came out, and the
 * last port. */
extern uint64_t digests[N_FLOWS];
extern uint8_t last_ports[N_FLOWS];

int create_switch(void **state);
int destroy_switch(void **state);

#define WITH_SWITCH(test) cmocka_unit_test_setup_teardown(test, create_switch, destroy_switch)

void set_live(unsigned port, bool live);

/* UDP frames that differ in their source address, into port 1. */
void send_flows(unsigned n, unsigned burst);

struct action compiled(enum action_type type, uint32_t argument);
void apply_to_everything(struct action action);

/* Its three buckets watch and output to ports 2, 3 and 4. */
void add_group(uint32_t id, enum group_type type, const uint16_t *weights);
