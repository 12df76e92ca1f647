#include "knitctl/top.h"

#include <unistd.h>

#include "knitctl/print.h"
#include "lib/clock.h"

#define CLEAR_SCREEN "\033[H\033[2J"

struct rate_column {
    const char *name;
    const char *counter;
    unsigned factor; /* 0 to show the counter as it is */
};

static const struct rate_column port_columns[] = {
    {"number", "number"},
    {"rx_pps", "rx_packets", 1},
    {"rx_bps", "rx_bytes", 8},
    {"rx_dropped_pps", "rx_dropped", 1},
    {"tx_pps", "tx_packets", 1},
    {"tx_bps", "tx_bytes", 8},
    {"tx_dropped_pps", "tx_dropped", 1},
    {0},
};

static const struct rate_column table_columns[] = {
    {"number", "number"},
    {"flows", "flows"},
    {"lookups_pps", "lookups", 1},
    {"matches_pps", "matches", 1},
    {0},
};

struct samples {
    json_t *before;
    json_t *after;
    double seconds;
};

static json_int_t member(json_t *object, const char *name)
{
    return json_integer_value(json_object_get(object, name));
}

/* A counter that has gone down belongs to a port that was made anew. */
static json_int_t rate_of(json_t *before, json_t *after, const char *counter, double seconds)
{
    json_int_t start = member(before, counter) <= member(after, counter) ? member(before, counter) : 0;

    return (json_int_t)((double)(member(after, counter) - start) / seconds + 0.5);
}

static json_t *find_row(json_t *rows, json_int_t number)
{
    json_t *row;
    size_t i;

    json_array_foreach (rows, i, row) {
        if (member(row, "number") == number)
            return row;
    }
    return NULL;
}

static json_t *list_rates(const struct samples *samples, const char *list, const struct rate_column *columns)
{
    json_t *rows = json_array();
    json_t *after;
    size_t i;

    json_array_foreach (json_object_get(samples->after, list), i, after) {
        json_t *before = find_row(json_object_get(samples->before, list), member(after, "number"));
        json_t *row = json_object();

        for (const struct rate_column *column = columns; column->name; column++)
            json_object_set_new(row, column->name,
                                json_integer(column->factor ? rate_of(before, after, column->counter,
                                                                      samples->seconds / column->factor)
                                                            : member(after, column->counter)));
        json_array_append_new(rows, row);
    }
    return rows;
}

static json_t *list_drops(const struct samples *samples)
{
    json_t *before = json_object_get(samples->before, "drops");
    json_t *after = json_object_get(samples->after, "drops");
    json_t *rows = json_array();
    const char *reason;
    json_t *total;

    json_object_foreach (after, reason, total) {
        if (json_integer_value(total) > 0)
            json_array_append_new(rows, json_pack("{ss sI sO}", "reason", reason, "pps",
                                                  rate_of(before, after, reason, samples->seconds), "total",
                                                  total));
    }
    return rows;
}

static void show(const struct samples *samples, bool as_json)
{
    json_t *rates = json_pack("{so so so}", "ports", list_rates(samples, "ports", port_columns), "tables",
                              list_rates(samples, "tables", table_columns), "drops", list_drops(samples));

    if (as_json) {
        json_dumpf(rates, stdout, JSON_COMPACT);
    } else {
        fputs(isatty(STDOUT_FILENO) ? CLEAR_SCREEN : "", stdout);
        print_result(rates);
    }
    putchar('\n');
    fflush(stdout);
    json_decref(rates);
}

bool top_run(struct invocation *invocation, struct error *error)
{
    struct timespec pause = {invocation->interval_ms / 1000,
                             (long)(invocation->interval_ms % 1000 * NS_PER_MS)};
    struct samples samples = {0};
    uint64_t sampled_ns = 0;

    json_object_set_new(invocation->request, "command", json_string("counters"));
    for (unsigned round = 0;
         (samples.after = client_call(&invocation->client, invocation->request, NULL, NULL, error));
         round++) {
        uint64_t now = clock_now_ns();

        samples.seconds = (double)(now - sampled_ns) / NS_PER_SECOND;
        sampled_ns = now;
        if (samples.before)
            show(&samples, invocation->as_json);
        json_decref(samples.before);
        samples.before = samples.after;
        if (invocation->count && round == invocation->count)
            break;
        nanosleep(&pause, NULL);
    }
    json_decref(samples.before);
    return samples.after;
}
