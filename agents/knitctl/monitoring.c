#include "knitctl/monitoring.h"

#include <time.h>

#include "knitctl/print.h"
#include "knitctl/requests.h"
#include "lib/metrics_json.h"

struct log_reader {
    const struct invocation *invocation;
    json_t *lines; /* gathered for one JSON result; or NULL */
    unsigned n_printed;
};

static void print_line(json_t *line)
{
    json_int_t time_ms = json_integer_value(json_object_get(line, "time_ms"));
    json_int_t n_lost = json_integer_value(json_object_get(line, "lost_before"));
    time_t seconds = (time_t)(time_ms / 1000);
    char clock[sizeof "2000-12-31 23:59:59"];
    struct tm local;

    if (n_lost > 0)
        printf("(%lld lines came too fast and were missed)\n", n_lost);
    if (localtime_r(&seconds, &local) && strftime(clock, sizeof clock, "%F %T", &local) > 0)
        printf("%s.%03d ", clock, (int)(time_ms % 1000));
    print_value(json_object_get(line, "level"));
    fputs(": ", stdout);
    print_value(json_object_get(line, "text"));
}

static bool take_line(void *context, json_t *line)
{
    struct log_reader *reader = context;
    const struct invocation *invocation = reader->invocation;

    if (reader->lines) {
        json_array_append(reader->lines, line);
        return true;
    }
    if (invocation->as_json)
        json_dumpf(line, stdout, JSON_COMPACT);
    else
        print_line(line);
    putchar('\n');
    return fflush(stdout) == 0 && (!invocation->count || ++reader->n_printed < invocation->count);
}

bool monitoring_log(struct invocation *invocation, struct error *error)
{
    bool follows = invocation->given & OPTION_FOLLOW;
    struct log_reader reader = {invocation, invocation->as_json && !follows ? json_array() : NULL};
    json_t *result;

    json_object_set_new(invocation->request, "follow", json_boolean(follows));
    if (invocation->count)
        json_object_set_new(invocation->request, "count", json_integer(invocation->count));
    if (follows)
        client_wait_for_ever(&invocation->client);
    result = client_call(&invocation->client, invocation->request, take_line, &reader, error);
    if (result && reader.lines) {
        fputs("{\"lines\": ", stdout);
        json_dumpf(reader.lines, stdout, JSON_INDENT(2));
        puts("}");
    }
    json_decref(reader.lines);
    json_decref(result);
    return result;
}

bool monitoring_metrics(struct invocation *invocation, struct error *error)
{
    struct metrics metrics = {.stream = stdout};
    json_t *result;
    bool good;

    if (invocation->as_json)
        return requests_show(invocation, error);
    result = client_call(&invocation->client, invocation->request, NULL, NULL, error);
    metrics.imported = result ? metrics_json_import(json_object_get(result, "families"), NULL, error) : NULL;
    good = metrics.imported;
    metrics_finish(&metrics);
    json_decref(result);
    return good;
}
