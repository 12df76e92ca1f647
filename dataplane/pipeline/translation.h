/* The state of one packet's translation, and what all parts of the translator do with it. translate.h says
 * what the translator is.
 *
 * The translator works on a key of its own, and leaves the frame to the operations that it emits. Those are
 * run at the end, or earlier where the translator needs their outcome. */
#pragma once

#include "pipeline/path_sketch.h"
#include "pipeline/tracer.h"

/* For one packet, as in Open vSwitch. A level is a resubmit to the same table or an earlier one, or a bucket.
 */
#define TRANSLATION_MAX_LEVELS 64
#define TRANSLATION_MAX_RESUBMITS 4096

#define TRANSLATION_MAX_SCOPES OPS_MAX_CLONES
#define TRANSLATION_MAX_CALLS (TRANSLATION_MAX_RESUBMITS + 3 * TRANSLATION_MAX_SCOPES + 2)
#define TRANSLATION_MAX_OPS 8192
#define TRANSLATION_CONJUNCTIONS 16384 /* slots, of which half may be used at one priority */

enum call_kind {
    CALL_ACTIONS, /* runs a list, and then the other instructions of its flow, if it has one */
    CALL_BUCKETS,
    CALL_SCOPE, /* ends the innermost scope */
};

/* Something that is under way. A new call starts as a copy of the one that makes it. */
struct call {
    uint8_t kind;
    uint8_t level;
    bool is_resubmitted; /* since its scope began, so that the packet goes on when this ends */
    bool is_charged;     /* for its actions, as it would be in a burst */
    uint16_t depth;      /* of its actions in a trace */
    struct packet_origin origin;
    union {
        struct {
            const struct action *next;
            const struct action *end;
            const struct program *program; /* or NULL */
        };
        struct {
            const struct group *group;
            const struct group_body *body;
            unsigned next_bucket;
            unsigned end_bucket;
        };
    };
};

/* What the translator knows of the packet. A scope puts it back at its end. */
struct packet_model {
    struct flow_key key;
    bool is_stale;    /* the key's headers are not those of the frame, which has to be parsed again */
    bool has_new_ttl; /* so KEY_CAME_EXPIRING no longer tells whether it is about to expire */
    uint16_t
        latent_tci; /* what has been loaded into vlan_tci of an untagged frame, without the present bit */
    int32_t growth; /* since it arrived */
};

/* The action set, as the lists that were written to it, and the stack, by its top node. */
struct packet_luggage {
    uint16_t first_written;
    uint16_t n_written;
    bool has_group;
    uint16_t stack_top; /* 0 if it is empty */
};

enum scope_kind {
    SCOPE_PACKET, /* the outermost */
    SCOPE_TABLES, /* a packet-out's output to TABLE, which starts with no luggage */
    SCOPE_CLONE,
    SCOPE_BUCKET, /* has no action set of its own, and does not put the luggage back */
};

/* A stretch of actions that work on their own copy of the packet. */
struct scope {
    uint8_t kind;
    bool runs_set;      /* at its end */
    bool has_copy;      /* since an operation has changed the frame */
    uint32_t opened_at; /* its OP_CLONE */
    unsigned call;      /* its CALL_SCOPE */
    unsigned n_fates;   /* this and the rest are as at its start */
    unsigned n_set_actions;
    unsigned n_stack_nodes;
    struct packet_luggage luggage;
    struct packet_model model;
};

/* Nodes are only appended while a scope could go back to an earlier top. */
struct stack_node {
    struct stack_entry entry;
    uint16_t below;
};

struct conjunction_slot {
    uint64_t clauses; /* a bit for each that has matched, and for each that it does not have */
    uint32_t id;
    uint32_t round;
};

struct translation {
    struct pipeline *pipeline;
    struct tracer *tracer; /* or NULL */
    struct packet_model model;
    struct packet_luggage luggage;
    bool is_metered;   /* so later packets of its path may not get this far */
    enum drop no_fate; /* the reason, if nothing becomes of it */
    unsigned n_fates;  /* outputs, packet-ins and drops */
    unsigned n_resubmits;
    unsigned n_calls;
    unsigned n_scopes;
    unsigned n_ops;
    unsigned n_ops_run;
    unsigned last_op; /* where the latest starts */
    unsigned n_set_actions;
    unsigned n_stack_nodes;
    uint32_t conjunction_round;
    struct path_sketch sketch;
    struct op_run run;
    struct call calls[TRANSLATION_MAX_CALLS];
    struct scope scopes[TRANSLATION_MAX_SCOPES];
    struct op ops[TRANSLATION_MAX_OPS];
    struct action_list written[TRANSLATION_MAX_RESUBMITS + 3];
    struct action set_actions[2 * MAX_ACTIONS]; /* the action sets that are running */
    struct stack_node stack[1 + STACK_MAX_ENTRIES];
    struct conjunction_slot conjunctions[TRANSLATION_CONJUNCTIONS];
};

_Static_assert(sizeof(struct translation) <= PIPELINE_TRANSLATION_SIZE, "a pipeline has room for it");

#define TRACE(translation, event, ...)                                          \
    do {                                                                        \
        if (UNLIKELY((translation)->tracer))                                    \
            (translation)->tracer->event((translation)->tracer, ##__VA_ARGS__); \
    } while (0)

static inline void translation_trace_at(struct translation *translation, unsigned depth)
{
    if (UNLIKELY(translation->tracer))
        translation->tracer->depth = depth;
}

static inline struct call *translation_call(struct translation *translation)
{
    return &translation->calls[translation->n_calls - 1];
}

static inline struct scope *translation_scope(struct translation *translation)
{
    return &translation->scopes[translation->n_scopes - 1];
}

/* Whether the packet has been dropped with all its copies. No call is left then. */
static inline bool translation_has_failed(const struct translation *translation)
{
    return translation->n_calls == 0;
}

/* Takes over the packet, which is parsed in full, and opens its scope. */
struct translation *translation_start(struct pipeline *pipeline, struct packet *packet,
                                      const struct flow_key *context, struct tracer *tracer);

/* Runs the operations that are left, and lets go of the packet. */
void translation_finish(struct translation *translation);

/* Drops the packet, and cancels the operations that have not run. */
void translation_fail(struct translation *translation, enum drop reason);

/* A call with the present one's origin, which runs the list one step deeper in a trace. */
struct call *translation_push(struct translation *translation, struct action_list list);

/* False if that has failed the packet. */
bool translation_open_scope(struct translation *translation, enum scope_kind kind);

/* For when its CALL_SCOPE is on top. */
void translation_close_scope(struct translation *translation);

/* Ends the calls within the innermost scope, whose action set will not run. */
void translation_cut_scope(struct translation *translation);

/* Room for an operation's parts, which stays free for the next to be emitted. NULL if the packet has gone. */
void *translation_reserve_parts(struct translation *translation, size_t size);

/* The functions below return false if the packet has gone, in which case they have ended its calls. */

bool translation_emit(struct translation *translation, const struct op *op);

/* Runs the operations so far. */
bool translation_flush(struct translation *translation);

/* Makes sure that the key is the frame's. If it was not, the path cannot be cached. */
bool translation_refresh_key(struct translation *translation);

static inline bool translation_drop(struct translation *translation, enum drop reason)
{
    return translation_emit(translation, &(struct op){OP_DROP, .reason = reason});
}

/* Notes that what becomes of the packet depends on the field. */
static inline void translation_depend_on(struct translation *translation, enum field_id id)
{
    field_mark_as_read(&fields[id], &translation->sketch.read);
}
