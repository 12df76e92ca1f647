#include "lib/metrics_json.h"

#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"

#define REMEDY "check that the daemon is a Knit release"
#define LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"

struct import {
    const struct metrics_label *added;
    struct metrics metrics;
    json_t *seen; /* a set of the family's series */
};

static bool is_name(const char *text)
{
    return text && strspn(text, LETTERS) > 0 && !text[strspn(text, LETTERS "0123456789_")] &&
           strlen(text) <= METRICS_JSON_MAX_NAME;
}

static bool is_text(json_t *value)
{
    return json_is_string(value) && json_string_length(value) <= METRICS_JSON_MAX_TEXT;
}

/* Returns the sample's labels as they will be written, or NULL. */
static json_t *merge_labels(json_t *own, const struct metrics_label *added)
{
    json_t *merged = json_object();
    bool good = json_is_object(own) && json_object_size(own) <= METRICS_JSON_MAX_LABELS;
    const char *name;
    json_t *value;

    for (const struct metrics_label *label = added; label && label->name; label++)
        json_object_set_new(merged, label->name, metrics_label_value(label->value));
    json_object_foreach (own, name, value) {
        char *key = memory_format("%s%s", json_object_get(merged, name) ? "exported_" : "", name);

        good = good && is_name(name) && is_text(value) && !json_object_get(merged, key);
        if (good)
            json_object_set_new(merged, key, metrics_label_value(json_string_value(value)));
        free(key);
    }
    if (good)
        return merged;
    json_decref(merged);
    return NULL;
}

/* To Prometheus, the order of labels means nothing, and an empty one is none. */
static bool is_new_series(json_t *seen, json_t *labels)
{
    json_t *telling = json_object();
    const char *name;
    json_t *value;
    char *series;
    bool is_new;

    json_object_foreach (labels, name, value) {
        if (json_string_length(value) > 0)
            json_object_set(telling, name, value);
    }
    series = memory_checked(json_dumps(telling, JSON_COMPACT | JSON_SORT_KEYS));
    is_new = !json_object_get(seen, series);
    json_object_set_new(seen, series, json_true());
    free(series);
    json_decref(telling);
    return is_new;
}

static bool import_sample(const struct import *import, json_t *sample)
{
    json_t *labels = merge_labels(json_object_get(sample, "labels"), import->added);
    json_t *value = json_object_get(sample, "value");
    bool good = labels && json_is_number(value) && is_new_series(import->seen, labels);

    if (good) {
        struct metrics_label *list = memory_zeroed((json_object_size(labels) + 1) * sizeof *list);
        struct metrics_label *last = list;
        const char *name;
        json_t *text;

        json_object_foreach (labels, name, text)
            *last++ = (struct metrics_label){name, json_string_value(text)};
        metrics_add_number(&import->metrics, list, value);
        free(list);
    }
    json_decref(labels);
    return good;
}

static bool import_family(json_t *imported, json_t *family, const struct metrics_label *added,
                          struct error *error)
{
    const char *name = json_string_value(json_object_get(family, "name"));
    json_t *help = json_object_get(family, "help");
    json_t *samples = json_object_get(family, "samples");
    struct text_builder builder;
    struct import import;
    bool good = true;
    char *text;

    if (!is_name(name) || !is_text(help) || !json_is_array(samples) || json_object_get(imported, name))
        return ERROR_SET(error, "a family of metrics is malformed, or comes twice; " REMEDY);
    import = (struct import){added, {.stream = text_builder_start(&builder), .family = name}, json_object()};
    for (size_t i = 0; good && i < json_array_size(samples); i++)
        good = import_sample(&import, json_array_get(samples, i));
    text = text_builder_finish(&builder);
    json_object_set_new(imported, name, json_pack("[O s]", help, text));
    free(text);
    json_decref(import.seen);
    return good || ERROR_SET(error, "a sample of %s is malformed, or comes twice; " REMEDY, name);
}

json_t *metrics_json_import(json_t *families, const struct metrics_label *added, struct error *error)
{
    json_t *imported = json_object();
    bool good = (json_is_array(families) && json_array_size(families) <= METRICS_JSON_MAX_FAMILIES) ||
                ERROR_SET(error, "the metrics are not a list of at most %d families; " REMEDY,
                          METRICS_JSON_MAX_FAMILIES);

    for (size_t i = 0; good && i < json_array_size(families); i++)
        good = import_family(imported, json_array_get(families, i), added, error);
    if (good)
        return imported;
    json_decref(imported);
    return NULL;
}
