#include "lib/metrics.h"

#include <inttypes.h>
#include <string.h>

#include "lib/clock.h"
#include "lib/escape.h"
#include "lib/memory.h"

/* One byte that is not UTF-8 would make Prometheus refuse the whole page. The caller frees the result. */
static char *make_safe(const char *text)
{
    char *escaped = memory_zeroed(ESCAPE_SIZE(strlen(text) + 1));

    escape_text(escaped, text);
    return escaped;
}

json_t *metrics_label_value(const char *text)
{
    char *safe = make_safe(text);
    json_t *value = json_string(safe);

    free(safe);
    return value;
}

static void write_text(FILE *stream, const char *text, bool is_quoted)
{
    char *safe = make_safe(text);

    for (const char *c = safe; *c; c++) {
        if (*c == '\\' || (*c == '"' && is_quoted))
            fputc_unlocked('\\', stream);
        fputc_unlocked(*c, stream);
    }
    free(safe);
}

static void write_heading(const struct metrics *metrics, const char *name, const char *help)
{
    const char *suffix = strrchr(name, '_');
    json_t *imported = json_object_get(metrics->imported, name);

    fprintf(metrics->stream, "# HELP %s ", name);
    write_text(metrics->stream, help, false);
    fprintf(metrics->stream, "\n# TYPE %s %s\n", name,
            suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
    for (size_t i = 1; i < json_array_size(imported); i++)
        fputs(json_string_value(json_array_get(imported, i)), metrics->stream);
}

void metrics_start(struct metrics *metrics, const char *name, const char *help)
{
    metrics->family = name;
    if (metrics->stream) {
        write_heading(metrics, name, help);
        json_object_del(metrics->imported, name);
    } else {
        json_array_append_new(metrics->families,
                              json_pack("{ss ss s[]}", "name", name, "help", help, "samples"));
    }
}

void metrics_finish(struct metrics *metrics)
{
    const char *name;
    json_t *family;

    json_object_foreach (metrics->imported, name, family)
        write_heading(metrics, name, json_string_value(json_array_get(family, 0)));
    json_decref(metrics->imported);
    metrics->imported = NULL;
}

/* Takes over the value. */
static void gather(const struct metrics *metrics, const struct metrics_label *labels, json_t *value)
{
    json_t *family = json_array_get(metrics->families, json_array_size(metrics->families) - 1);
    json_t *object = json_object();

    for (const struct metrics_label *label = labels; label && label->name; label++)
        json_object_set_new(object, label->name, metrics_label_value(label->value));
    json_array_append_new(json_object_get(family, "samples"),
                          json_pack("{so so}", "labels", object, "value", value));
}

static void write_series(const struct metrics *metrics, const struct metrics_label *labels)
{
    fputs(metrics->family, metrics->stream);
    for (const struct metrics_label *label = labels; label && label->name; label++) {
        fprintf(metrics->stream, "%c%s=\"", label == labels ? '{' : ',', label->name);
        write_text(metrics->stream, label->value, true);
        fputs(label[1].name ? "\"" : "\"}", metrics->stream);
    }
}

void metrics_add(const struct metrics *metrics, const struct metrics_label *labels, uint64_t value)
{
    if (!metrics->stream) {
        gather(metrics, labels,
               value <= INT64_MAX ? json_integer((json_int_t)value) : json_real((double)value));
        return;
    }
    write_series(metrics, labels);
    fprintf(metrics->stream, " %" PRIu64 "\n", value);
}

void metrics_add_seconds(const struct metrics *metrics, const struct metrics_label *labels, uint64_t ns)
{
    if (!metrics->stream) {
        gather(metrics, labels, json_real((double)ns / NS_PER_SECOND));
        return;
    }
    write_series(metrics, labels);
    fprintf(metrics->stream, " %" PRIu64 ".%09" PRIu64 "\n", ns / NS_PER_SECOND, ns % NS_PER_SECOND);
}

void metrics_add_number(const struct metrics *metrics, const struct metrics_label *labels, json_t *number)
{
    if (!metrics->stream) {
        gather(metrics, labels, json_incref(number));
        return;
    }
    write_series(metrics, labels);
    if (json_is_integer(number))
        fprintf(metrics->stream, " %lld\n", json_integer_value(number));
    else
        fprintf(metrics->stream, " %.15g\n", json_real_value(number));
}

void metrics_write(struct metrics *metrics, const char *name, const char *help, uint64_t value)
{
    metrics_start(metrics, name, help);
    metrics_add(metrics, NULL, value);
}

struct metrics_digits metrics_digits(uint32_t number)
{
    struct metrics_digits digits;

    snprintf(digits.text, sizeof digits.text, "%" PRIu32, number);
    return digits;
}
