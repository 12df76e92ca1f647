/* Gives receive queues to the workers, measures their load, and moves them. For the control thread. */
#pragma once

#include <event2/event.h>

#include "ports/workers/workers.h"

struct balancer;

struct balancer *balancer_create(struct event_base *loop, struct workers *workers,
                                 const struct port_map *ports);
void balancer_destroy(struct balancer *balancer);

/* Has each queue that the port's device now has received from, and no other. */
bool balancer_follow(struct balancer *balancer, struct switch_port *port, struct error *error);

/* Workers may use the device until a grace period has passed. */
void balancer_detach(struct balancer *balancer, struct switch_port *port, const struct device *device);

/* Brings the loads of workers and queues up to date, unless they are less than a second old. */
void balancer_measure(struct balancer *balancer);
const struct load *balancer_load(const struct balancer *balancer, unsigned worker);

/* Moves the queue, if it has a worker now, and keeps it there. NO_WORKER only sets it free. */
void balancer_pin(struct balancer *balancer, struct receive_queue *queue, int worker);

/* Returns how many queues it has moved. */
unsigned balancer_rebalance(struct balancer *balancer);

/* Whether asked for or not. */
uint64_t balancer_count_moves(const struct balancer *balancer);
