/* Compares what HDDP has charted and sent with the network as it is. */
#pragma once

#include "hybrid.h"

/* Fails the world if a live link is not one that frames could ever cross both ways. */
void hybrid_truth_check_for_invention(struct hybrid *world, const struct hddp_chart *chart);

/* Whether each asker's map has exactly the nodes, kinds, names, details, links, ports and media that its
 * switches can reach through devices. */
bool hybrid_truth_is_charted(struct hybrid *world, struct error *flaw);

/* The links that are on the first asker's map. */
unsigned hybrid_truth_count_charted_links(struct hybrid *world);

/* Fails the world if `counts` has more frames than its rounds need: a request from each port, and for each
 * request that arrives a reply that visits no device twice. */
void hybrid_truth_check_for_storm(struct hybrid *world);

/* Runs a period, with `counts` for it alone, and checks them. */
void hybrid_truth_run_period(struct hybrid *world);

/* Runs until a period ends with exact maps, and returns the periods run. Fails the world after `limit`. */
unsigned hybrid_truth_await(struct hybrid *world, unsigned limit);

/* Fails the world unless the maps are exact and do not change for this many periods. */
void hybrid_truth_hold(struct hybrid *world, unsigned n_periods);
