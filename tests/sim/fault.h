/* How a simulated world reports. It has the members `now`, `has_failed` and `fault`. */
#pragma once

#include "lib/error.h"
#include "lib/log.h"

/* Shown by --log-level debug. */
#define WORLD_TRACE(world, format, ...) \
    log_write(LOG_LEVEL_DEBUG, "%.6f " format, (double)(world)->now / 1e9, __VA_ARGS__)

/* Only the first is kept. Evaluates to false. */
#define WORLD_FAIL(world, ...) \
    ((world)->has_failed ? false : ((world)->has_failed = true, ERROR_SET(&(world)->fault, __VA_ARGS__)))

/* True if it has not failed. */
#define WORLD_VERDICT(world, error) \
    (!(world)->has_failed ||        \
     ERROR_SET(error, "at %.6f s: %s", (double)(world)->now / 1e9, (world)->fault.text))
