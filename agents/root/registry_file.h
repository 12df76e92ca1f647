/* A registry as the text of a state file, whose format is in docs/faults.md. No I/O. */
#pragma once

#include "lib/error.h"
#include "root/registry.h"

#define REGISTRY_FILE_FORMAT 1

/* The caller frees the result. */
char *registry_file_encode(const struct registry *registry, int64_t now_ms);

/* A registry that starts now, in which everything is absent and restored. */
struct registry *registry_file_decode(const char *text, size_t size, struct registry_time now,
                                      struct error *error);
