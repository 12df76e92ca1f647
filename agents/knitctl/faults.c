#include "knitctl/faults.h"

#include <string.h>
#include <time.h>

#include "knitctl/csv.h"
#include "knitctl/print.h"
#include "knitctl/requests.h"
#include "lib/escape.h"
#include "lib/memory.h"

static json_t *local_time(json_t *unix_ms)
{
    time_t seconds = (time_t)(json_integer_value(unix_ms) / 1000);
    char text[40];
    struct tm local;

    if (!json_is_integer(unix_ms) || !localtime_r(&seconds, &local) ||
        !strftime(text, sizeof text, "%F %T", &local))
        return json_string("never");
    return json_string(text);
}

/* A new value for a table: safe for a terminal, and a dash for nothing. */
static json_t *cell(json_t *object, const char *member)
{
    json_t *value = json_object_get(object, member);
    char *escaped;

    if (!value || json_is_null(value) || (json_is_array(value) && json_array_size(value) == 0))
        return json_string("-");
    if (!json_is_string(value))
        return json_incref(value);
    escaped = memory_zeroed(ESCAPE_SIZE(json_string_length(value) + 1));
    escape_text(escaped, json_string_value(value));
    value = json_string(escaped);
    free(escaped);
    return value;
}

/* The first member, or the second where that is absent. */
static json_t *either(json_t *object, const char *member, const char *other)
{
    return cell(object, json_is_string(json_object_get(object, member)) ? member : other);
}

/* Its number, which commands take, and its name if it has one. */
static json_t *port_cell(json_t *object, const char *number, const char *name)
{
    json_t *shown;
    json_t *both;

    if (!json_is_string(json_object_get(object, name)))
        return cell(object, number);
    shown = cell(object, name);
    both = json_sprintf("%lld (%s)", json_integer_value(json_object_get(object, number)),
                        json_string_value(shown));
    json_decref(shown);
    return both;
}

static json_t *node_row(json_t *node)
{
    return json_pack("{so so so so so so}", "name", cell(node, "name"), "id", cell(node, "id"), "kind",
                     cell(node, "kind"), "state", cell(node, "state"), "since",
                     local_time(json_object_get(node, "since_ms")), "reason", cell(node, "reason"));
}

static json_t *link_row(json_t *link)
{
    json_t *row = json_pack("{so so so so so so}", "source", either(link, "source_name", "source"),
                            "source_port", port_cell(link, "source_port", "source_port_name"), "target",
                            either(link, "target_name", "target"), "target_port",
                            port_cell(link, "target_port", "target_port_name"), "state", cell(link, "state"),
                            "since", local_time(json_object_get(link, "since_ms")));

    if (json_object_get(link, "drained"))
        json_object_set_new(row, "drained", cell(link, "drained"));
    return row;
}

static json_t *problem_row(json_t *problem)
{
    return json_pack("{so so so so}", "name", cell(problem, "name"), "id", cell(problem, "id"), "port",
                     cell(problem, "port"), "problem", cell(problem, "text"));
}

static json_t *device_row(json_t *device)
{
    return json_pack("{so so so so so so so so}", "id", cell(device, "id"), "name", cell(device, "name"),
                     "kind", cell(device, "kind"), "state", cell(device, "state"), "addresses",
                     cell(device, "addresses"), "attached_to",
                     either(device, "attached_to_name", "attached_to"), "port",
                     port_cell(device, "port", "port_name"), "last_seen",
                     local_time(json_object_get(device, "last_seen_ms")));
}

/* Returns the number of rows. With none it prints nothing. */
static size_t print_list(json_t *result, const char *name, json_t *(*make_row)(json_t *item))
{
    json_t *rows = json_array();
    json_t *table = json_pack("{so}", name, rows);
    json_t *item;
    size_t i;

    json_array_foreach (json_object_get(result, name), i, item)
        json_array_append_new(rows, make_row(item));
    if (i > 0)
        print_result(table);
    json_decref(table);
    return i;
}

static void print_faults(json_t *faults)
{
    json_int_t n_awaited = json_integer_value(json_object_get(faults, "awaited"));
    size_t n_faults = print_list(faults, "nodes", node_row);

    n_faults += print_list(faults, "links", link_row);
    n_faults += print_list(faults, "problems", problem_row);
    if (n_awaited > 0)
        printf("The root has just started, and still awaits %lld of its nodes and links.\n", n_awaited);
    else if (n_faults == 0)
        puts("All is well: nothing is down, unreachable or missing.");
}

bool faults_run(struct invocation *invocation, struct error *error)
{
    return requests_print(invocation, print_faults, error);
}

static void print_history(json_t *history)
{
    json_t *event;
    size_t i;

    json_array_foreach (json_object_get(history, "events"), i, event) {
        json_t *time = local_time(json_object_get(event, "time_ms"));
        json_t *text = cell(event, "text");

        print_value(time);
        printf(".%03d  ", (int)(json_integer_value(json_object_get(event, "time_ms")) % 1000));
        print_value(text);
        putchar('\n');
        json_decref(time);
        json_decref(text);
    }
}

bool faults_history(struct invocation *invocation, struct error *error)
{
    if (invocation->count)
        json_object_set_new(invocation->request, "count", json_integer(invocation->count));
    return requests_print(invocation, print_history, error);
}

static void print_devices(json_t *inventory)
{
    if (print_list(inventory, "devices", device_row) == 0)
        puts("devices: none");
}

static void print_devices_as_csv(json_t *inventory)
{
    static const char *const columns[] = {
        "id",   "name",      "kind",      "state", "addresses", "attached_to", "attached_to_name",
        "port", "port_name", "last_seen", NULL};

    csv_print(columns, json_object_get(inventory, "devices"));
}

bool faults_inventory(struct invocation *invocation, struct error *error)
{
    const char *format = invocation->format ? invocation->format : invocation->as_json ? "json" : "table";
    bool is_json = strcasecmp(format, "json") == 0;
    bool is_csv = strcasecmp(format, "csv") == 0;

    if (invocation->as_json && !is_json)
        return ERROR_SET(error, "--json and --format %s ask for different things; give one", format);
    invocation->as_json = is_json;
    return requests_print(invocation, is_csv ? print_devices_as_csv : print_devices, error);
}

bool faults_check_format(const char *name, struct error *error)
{
    return strcasecmp(name, "table") == 0 || strcasecmp(name, "json") == 0 || strcasecmp(name, "csv") == 0 ||
           ERROR_SET(error, "--format: '%s' is not valid; give table, json or csv", name);
}
