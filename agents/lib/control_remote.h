/* What a client of the control socket may do when it is a root, and comes through the control tree. Its first
 * line is a greeting, {"root": ID}, which is answered like a request. */
#pragma once

#include <jansson.h>

#include "lib/mac.h"

enum control_access {
    CONTROL_ACCESS_ALL,
    CONTROL_ACCESS_READ,
    CONTROL_ACCESS_NONE,
    CONTROL_ACCESS_UNSIGNED, /* all would be allowed, but anyone could have sent it, so it may only read */
};

struct control_remote_counters {
    uint64_t n_reads;
    uint64_t n_changes;
    uint64_t n_refused;
};

struct control_remote {
    struct control_remote_counters *counters; /* NULL for a local client */
    enum control_access access;
    bool has_greeted;
    struct mac_text root;
};

/* "all", "read" or "none". */
bool control_access_from_text(const char *text, enum control_access *access, struct error *error);

bool control_remote_greet(struct control_remote *remote, json_t *greeting, struct error *error);

/* Whether the request may run. Counts it, and logs it unless it only reads. */
bool control_remote_admit(const struct control_remote *remote, json_t *request, bool only_reads,
                          struct error *error);

/* Only requests that change something are long. Returns why one is refused unread, or NULL if it is not. */
const char *control_remote_refuse_long_request(const struct control_remote *remote);
