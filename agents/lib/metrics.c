#include "lib/metrics.h"

#include <inttypes.h>
#include <string.h>

#include "lib/clock.h"
#include "lib/escape.h"
#include "lib/memory.h"

void metrics_start(struct metrics *metrics, const char *name, const char *help)
{
    const char *suffix = strrchr(name, '_');

    metrics->family = name;
    fprintf(metrics->stream, "# HELP %s %s\n# TYPE %s %s\n", name, help, name,
            suffix && strcmp(suffix, "_total") == 0 ? "counter" : "gauge");
}

/* One byte that is not UTF-8 would make Prometheus refuse the whole page. */
static void write_value(FILE *stream, const char *value)
{
    char *escaped = memory_zeroed(ESCAPE_SIZE(strlen(value) + 1));

    escape_text(escaped, value);
    for (const char *c = escaped; *c; c++) {
        if (*c == '"' || *c == '\\')
            fputc_unlocked('\\', stream);
        fputc_unlocked(*c, stream);
    }
    free(escaped);
}

static void write_series(const struct metrics *metrics, const struct metrics_label *labels)
{
    fputs(metrics->family, metrics->stream);
    for (const struct metrics_label *label = labels; label && label->name; label++) {
        fprintf(metrics->stream, "%c%s=\"", label == labels ? '{' : ',', label->name);
        write_value(metrics->stream, label->value);
        fputs(label[1].name ? "\"" : "\"}", metrics->stream);
    }
}

void metrics_add(const struct metrics *metrics, const struct metrics_label *labels, uint64_t value)
{
    write_series(metrics, labels);
    fprintf(metrics->stream, " %" PRIu64 "\n", value);
}

void metrics_add_seconds(const struct metrics *metrics, const struct metrics_label *labels, uint64_t ns)
{
    write_series(metrics, labels);
    fprintf(metrics->stream, " %" PRIu64 ".%09" PRIu64 "\n", ns / NS_PER_SECOND, ns % NS_PER_SECOND);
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
