/* Turns metrics that came as JSON, perhaps from a node that lies, into Prometheus's text format. */
#pragma once

#include "lib/error.h"
#include "lib/metrics.h"

#define METRICS_JSON_MAX_FAMILIES 512
#define METRICS_JSON_MAX_LABELS 16 /* of a sample */
#define METRICS_JSON_MAX_NAME 128
#define METRICS_JSON_MAX_TEXT 1024 /* of a help or a label's value */

/* Takes an array like a struct metrics's `families`, and returns an object like its `imported`, or NULL if
 * anything is malformed or comes twice. Each sample gets the `added` labels, which may be NULL. A label of
 * its own that has one of their names gets "exported_" in front, as Prometheus does it. */
json_t *metrics_json_import(json_t *families, const struct metrics_label *added, struct error *error);
