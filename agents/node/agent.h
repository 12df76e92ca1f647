/* A node's engines on a thread of their own, with their timers and sockets. Nothing that the program's other
 * threads do can delay BFD or a repair. The thread is a real-time one where the system allows that.
 *
 * One thread, the owner, calls these functions, but for those that say otherwise. */
#pragma once

#include <event2/event.h>

#include "lib/link_monitor.h"
#include "node/agent_options.h"

/* What a port may hand to the agent. It bounds the time that a flood can take from other threads. */
#define AGENT_FRAMES_PER_SECOND 50000
#define AGENT_FRAME_BURST 2048

/* All run on the agent's thread, are given a port's `context`, and may be NULL. */
struct agent_hooks {
    void (*send)(void *port, const uint8_t *frame, size_t size); /* on a port without a socket */
    void (*on_verdict)(void *port, bool is_held_down);           /* by BFD */
    uint64_t (*overloaded_at)(void *port);

    /* Takes the place of a state's `is_up`. It also tells whether the link went down since the last call. */
    bool (*is_up)(void *port, bool *has_been_down);

    void (*on_drain)(void *port, bool is_drained); /* by either end of its link */
};

struct agent_port_state {
    struct port_identity identity;
    uint64_t mac;
    int link_index; /* of the Linux interface on which the agent opens its socket; or 0 */
    bool is_up;
    void *context;
    bool skips_hddp;
    bool is_diverted;                 /* its frames come by agent_receive(), so its socket only sends */
    unsigned mtu;                     /* 0 if it is not known */
    const struct agent_hooks *tunnel; /* for a tunnel, its own hooks in place of the agent's */
};

struct agent_port {
    struct node_port port;
    struct agent *agent;
    const struct agent_hooks *hooks;
    void *context;
    int link_index;
    int socket;                /* or -1 */
    struct claim socket_claim; /* the owner's note of what the socket receives */
    struct event *readable;
    struct event *resume;
    struct token_bucket allowance;
    uint64_t overloaded_at;
};

struct agent;

/* The options and hooks outlive it. `identity` gives the kind, the datapath ID, and the ID if the options
 * have none. The engines first run after the first call. */
struct agent *agent_start(const struct agent_options *options, struct etdp_settings identity,
                          const struct agent_hooks *hooks, struct error *error);
void agent_stop(struct agent *agent);

/* Runs the function on the agent's thread, and waits for it. */
void agent_call(struct agent *agent, void (*function)(struct agent *agent, void *context), void *context);

/* Adds the port, or brings it up to date. If its socket cannot be opened, it goes on without. */
bool agent_set_port(struct agent *agent, const struct agent_port_state *state, struct error *error);
void agent_remove_port(struct agent *agent, uint16_t number);

/* Ends the port's BFD session, as removing it or stopping would, while the `send` hook still works. */
void agent_shut_down_bfd(struct agent *agent, uint16_t number);

/* The frames that a port in this state keeps for the agent. */
struct claim agent_claim(const struct agent *agent, const struct agent_port_state *state);

/* Starts or stops HDDP. If that is a change the result is true, and the caller sets each port again. */
bool agent_set_hddp(struct agent *agent, bool runs_hddp);

/* Whether the port has a socket, and on that interface. */
bool agent_uses_link(const struct agent *agent, uint16_t number, int link_index);

/* Whether the port's socket has lost its interface, even if one with the same index has come since. */
bool agent_has_lost_link(const struct agent *agent, uint16_t number);

/* For any thread, and it does not wait. Has the agent ask the `is_up` hook about every port. */
void agent_recheck_links(struct agent *agent);

bool agent_has_port(const struct agent *agent, uint16_t number);
const struct agent_options *agent_options(const struct agent *agent);

/* The rest is for the agent's thread. */
struct node *agent_node(struct agent *agent);
struct event_base *agent_loop(const struct agent *agent);

/* By its number or name. NULL if there is none. */
struct node_port *agent_find_port(struct agent *agent, const char *word);

/* A frame from a port without a socket. */
void agent_receive(struct agent *agent, uint16_t number, const uint8_t *frame, size_t size);

/* Has the engines run before the thread next sleeps. */
void agent_poke(struct agent *agent);
