/* The devices that an operator expects on the map, and which of them the root has never seen. */
#pragma once

#include "root/registry.h"

#define EXPECTED_MAX_DEVICES 65536

/* It has an ID, a name or both. With an ID, only that is compared. */
struct expected_device {
    char *id; /* as the map writes it */
    char *name;
    bool is_missing;
    int64_t missing_since_ms;
};

/* All zeros is an empty list. */
struct expected {
    struct expected_device *devices;
    size_t count;
};

void expected_release(struct expected *expected);

/* The ID or the name may be NULL. */
void expected_add(struct expected *expected, const char *id, const char *name);

/* Moves the devices out of `fresh`. One that was missing before keeps its time, and a repeat is dropped. */
void expected_replace(struct expected *expected, struct expected *fresh);

/* Finds out which are missing. */
void expected_check(struct expected *expected, const struct registry *registry, int64_t now_ms);

/* By its ID or its name. NULL unless it is missing. */
const struct expected_device *expected_find_missing(const struct expected *expected, const char *word);
