/* Writes metrics in Prometheus's text format, version 0.0.4, or gathers them as JSON. */
#pragma once

#include <jansson.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>

#define METRICS_CONTENT_TYPE "text/plain; version=0.0.4; charset=utf-8"

struct metrics {
    FILE *stream;
    const char *family; /* that is being written */

    /* Without a stream, this array gets {"name", "help", "samples": [{"labels", "value"}]} for each family.
     */
    json_t *families;

    /* For a stream: samples from elsewhere, or NULL. Each family's name leads to its help, and then to any
     * number of texts of whole lines. They join the family of that name, since none may come twice. */
    json_t *imported;
};

struct metrics_label {
    const char *name; /* NULL ends a list */
    const char *value;
};

/* A list of pairs such as {"reason", text}. A value may be any text. */
#define METRICS_LABELS(...) ((const struct metrics_label[]){__VA_ARGS__, {0}})

/* Starts a family, whose samples must all follow at once. It is a counter if its name ends in "_total", and
 * otherwise a gauge. The help is one plain line. */
void metrics_start(struct metrics *metrics, const char *name, const char *help);

/* The labels may be NULL. */
void metrics_add(const struct metrics *metrics, const struct metrics_label *labels, uint64_t value);
void metrics_add_seconds(const struct metrics *metrics, const struct metrics_label *labels, uint64_t ns);
void metrics_add_number(const struct metrics *metrics, const struct metrics_label *labels, json_t *number);

/* Writes the imported families that are left, and releases them. */
void metrics_finish(struct metrics *metrics);

/* Any text as a JSON string, escaped as a label's value is. */
json_t *metrics_label_value(const char *text);

/* A family of one sample. */
void metrics_write(struct metrics *metrics, const char *name, const char *help, uint64_t value);

struct metrics_digits {
    char text[sizeof "4294967295"];
};

/* For a label's value. */
struct metrics_digits metrics_digits(uint32_t number);
