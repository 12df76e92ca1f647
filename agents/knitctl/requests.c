#include "knitctl/requests.h"

#include <stdlib.h>
#include <string.h>

#include "knitctl/print.h"
#include "lib/control_socket.h"

bool requests_print(struct invocation *invocation, void (*print)(json_t *result), struct error *error)
{
    json_t *result = client_call(&invocation->client, invocation->request, NULL, NULL, error);

    if (result && invocation->as_json) {
        json_dumpf(result, stdout, JSON_INDENT(2) | PRINT_JSON_FLAGS);
        putchar('\n');
    } else if (result && print) {
        print(result);
    }
    json_decref(result);
    return result;
}

bool requests_show(struct invocation *invocation, struct error *error)
{
    return requests_print(invocation, print_result, error);
}

bool requests_change(struct invocation *invocation, struct error *error)
{
    return requests_print(invocation, NULL, error);
}

bool requests_load(struct invocation *invocation, struct error *error)
{
    const char *path = invocation->arguments[0];
    char *text = text_read_file(path, CONTROL_SOCKET_MAX_TEXT, error);

    if (!text)
        return false;
    if (strcmp(path, "-") == 0)
        json_object_set_new(invocation->request, "arguments", json_pack("[s]", "standard input"));
    json_object_set_new(invocation->request, "text", control_socket_string(text));
    free(text);
    return true;
}

struct dump {
    const char *list_name; /* NULL for text */
    bool has_started;
};

/* As they come, since a million flows would not fit in memory as JSON. */
static bool print_item(void *context, json_t *item)
{
    struct dump *dump = context;

    if (!dump->list_name) {
        print_value(json_object_get(item, "text"));
        putchar('\n');
        return true;
    }
    if (dump->has_started)
        fputs(",\n  ", stdout);
    else
        printf("{\"%s\": [\n  ", dump->list_name);
    dump->has_started = true;
    json_dumpf(item, stdout, PRINT_JSON_FLAGS);
    return true;
}

bool requests_dump(struct invocation *invocation, struct error *error)
{
    struct dump dump = {invocation->as_json ? text_after(invocation->command, "dump-") : NULL};
    json_t *result = client_call(&invocation->client, invocation->request, print_item, &dump, error);

    if (result && dump.has_started)
        puts("\n]}");
    else if (result && dump.list_name)
        printf("{\"%s\": []}\n", dump.list_name);
    json_decref(result);
    return result;
}

static void print_steps(json_t *result)
{
    json_t *step;
    size_t i;

    json_array_foreach (json_object_get(result, "steps"), i, step) {
        printf("%*s", 2 * (int)json_integer_value(json_object_get(step, "depth")), "");
        print_value(json_object_get(step, "text"));
        putchar('\n');
    }
    if (json_is_false(json_object_get(result, "complete")))
        puts("(there are more steps than a trace shows)");
}

bool requests_trace(struct invocation *invocation, struct error *error)
{
    return requests_print(invocation, print_steps, error);
}
