#include "knitctl/topology.h"

#include <errno.h>
#include <string.h>
#include <time.h>

#include "knitctl/print.h"
#include "knitctl/requests.h"

struct attribute {
    const char *name;
    const char *type; /* in GraphML */
};

static const struct attribute node_attributes[] = {
    {"kind", "string"}, {"parent", "string"}, {"parent_port", "int"}, {"root", "string"},
    {"dpid", "string"}, {"name", "string"},   {"device_type", "int"}};
static const struct attribute link_attributes[] = {
    {"source_port", "int"},  {"target_port", "int"},         {"delay_us", "long"},
    {"wireless", "boolean"}, {"source_port_name", "string"}, {"target_port_name", "string"},
    {"drained", "boolean"},  {"shared", "boolean"},          {"tunnel", "boolean"}};

/* For addresses, numbers and our own words, which need no escaping. */
static void print_member(const char *before, json_t *object, const char *name, const char *after)
{
    fputs(before, stdout);
    print_value(json_object_get(object, name));
    fputs(after, stdout);
}

/* Graphviz reads XML's entities too, and gives a backslash meanings of its own. */
static void print_escaped(json_t *text, bool is_dot)
{
    for (const char *c = json_string_value(text); c && *c; c++) {
        if (strchr("<>&\"", *c))
            printf("&#%d;", *c);
        else if (*c == '\\' && is_dot)
            fputs("\\\\", stdout);
        else
            putchar((unsigned char)*c < ' ' ? '?' : *c);
    }
}

static bool has_member(json_t *object, const char *name)
{
    json_t *value = json_object_get(object, name);

    return value && !json_is_null(value);
}

static void print_tables(json_t *graph)
{
    json_t *tables = json_pack("{sO sO}", "nodes", json_object_get(graph, "nodes"), "links",
                               json_object_get(graph, "links"));
    json_t *problems = json_array();
    json_t *problem;
    json_t *node;
    size_t i;
    size_t j;

    /* What does not fit in a node's row gets a table of its own, or is left to --json. */
    json_array_foreach (json_object_get(graph, "nodes"), i, node) {
        json_array_foreach (json_object_get(node, "problems"), j, problem)
            json_array_append_new(problems, json_pack("{sO sO sO}", "id", json_object_get(node, "id"), "port",
                                                      json_object_get(problem, "port"), "text",
                                                      json_object_get(problem, "text")));
        json_object_del(node, "problems");
        json_object_del(node, "ports");
        json_object_del(node, "takes_commands");
        json_object_del(node, "last_seen_ms");
    }
    if (json_array_size(problems) > 0)
        json_object_set(tables, "problems", problems);
    json_decref(problems);
    print_result(tables);
    json_decref(tables);
}

static bool is_parent_link(json_t *nodes_by_id, json_t *link, const char *end, const char *port)
{
    json_t *node = json_object_get(nodes_by_id, json_string_value(json_object_get(link, end)));

    return json_equal(json_object_get(node, "parent_port"), json_object_get(link, port));
}

static const char *shape_of(json_t *node)
{
    static const char *const shapes[][2] = {{"root", "doublecircle"},
                                            {"switch", "box"},
                                            {"bridge", "hexagon"},
                                            {"gateway", "diamond"},
                                            {"sensor", "triangle"}};
    const char *kind = json_string_value(json_object_get(node, "kind"));

    for (size_t i = 0; kind && i < ARRAY_SIZE(shapes); i++) {
        if (strcmp(kind, shapes[i][0]) == 0)
            return shapes[i][1];
    }
    return "ellipse";
}

static void print_dot(json_t *graph)
{
    json_t *nodes_by_id = json_object();
    json_t *item;
    size_t i;

    puts("graph knit {");
    json_array_foreach (json_object_get(graph, "nodes"), i, item) {
        json_object_set(nodes_by_id, json_string_value(json_object_get(item, "id")), item);
        print_member("  \"", item, "id", "\"");
        print_member(" [kind=\"", item, "kind", "\"");
        if (has_member(item, "name")) {
            fputs(", label=\"", stdout);
            print_escaped(json_object_get(item, "name"), true);
            fputs("\\n\\N\"", stdout);
        }
        printf(", shape=%s];\n", shape_of(item));
    }
    json_array_foreach (json_object_get(graph, "links"), i, item) {
        bool is_in_tree = is_parent_link(nodes_by_id, item, "source", "source_port") ||
                          is_parent_link(nodes_by_id, item, "target", "target_port");

        print_member("  \"", item, "source", "\" -- ");
        print_member("\"", item, "target", "\"");
        print_member(" [taillabel=", item, "source_port", "");
        print_member(", headlabel=", item, "target_port", "");
        if (has_member(item, "delay_us"))
            print_member(", label=\"", item, "delay_us", " us\"");
        printf(", style=%s];\n", is_in_tree ? "bold" : has_member(item, "wireless") ? "dotted" : "dashed");
    }
    puts("}");
    json_decref(nodes_by_id);
}

static void print_keys(const char *owner, const struct attribute *attributes, size_t count)
{
    for (size_t i = 0; i < count; i++)
        printf("  <key id=\"%s\" for=\"%s\" attr.name=\"%s\" attr.type=\"%s\"/>\n", attributes[i].name, owner,
               attributes[i].name, attributes[i].type);
}

static void print_data(json_t *object, const struct attribute *attributes, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        json_t *value = json_object_get(object, attributes[i].name);

        if (!has_member(object, attributes[i].name))
            continue;
        printf("<data key=\"%s\">", attributes[i].name);
        if (json_is_string(value))
            print_escaped(value, false);
        else
            json_dumpf(value, stdout, JSON_ENCODE_ANY);
        fputs("</data>", stdout);
    }
}

static void print_graphml(json_t *graph)
{
    json_t *item;
    size_t i;

    puts("<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<graphml "
         "xmlns=\"http://graphml.graphdrawing.org/xmlns\">");
    print_keys("node", node_attributes, ARRAY_SIZE(node_attributes));
    print_keys("edge", link_attributes, ARRAY_SIZE(link_attributes));
    puts("  <graph edgedefault=\"undirected\">");
    json_array_foreach (json_object_get(graph, "nodes"), i, item) {
        print_member("    <node id=\"", item, "id", "\">");
        print_data(item, node_attributes, ARRAY_SIZE(node_attributes));
        puts("</node>");
    }
    json_array_foreach (json_object_get(graph, "links"), i, item) {
        print_member("    <edge source=\"", item, "source", "\"");
        print_member(" target=\"", item, "target", "\">");
        print_data(item, link_attributes, ARRAY_SIZE(link_attributes));
        puts("</edge>");
    }
    puts("  </graph>\n</graphml>");
}

static const struct format {
    const char *name;
    void (*print)(json_t *graph); /* NULL for JSON */
} formats[] = {{"table", print_tables}, {"json", NULL}, {"dot", print_dot}, {"graphml", print_graphml}};

static const struct format *find_format(const char *name)
{
    for (size_t i = 0; i < ARRAY_SIZE(formats); i++) {
        if (strcasecmp(formats[i].name, name) == 0)
            return &formats[i];
    }
    return NULL;
}

bool topology_check_format(const char *name, struct error *error)
{
    return find_format(name) ||
           ERROR_SET(error, "--format: '%s' is not valid; give table, json, dot or graphml", name);
}

bool topology_run(struct invocation *invocation, struct error *error)
{
    const struct format *format = invocation->format ? find_format(invocation->format) : &formats[0];

    if (invocation->as_json && invocation->format && format->print)
        return ERROR_SET(error, "--json and --format %s ask for different things; give one", format->name);
    invocation->as_json |= !format->print;
    return requests_print(invocation, format->print, error);
}

struct follower {
    const struct invocation *invocation;
    unsigned n_printed;
    bool has_overflowed;
};

static void print_event_line(json_t *event)
{
    json_int_t time_ms = json_integer_value(json_object_get(event, "time_ms"));
    time_t seconds = (time_t)(time_ms / 1000);
    char clock[sizeof "23:59:59"];
    struct tm local;
    const char *name;
    json_t *value;

    strftime(clock, sizeof clock, "%T", localtime_r(&seconds, &local));
    printf("%s.%03d", clock, (int)(time_ms % 1000));
    print_member(" ", event, "event", "");
    json_object_foreach (event, name, value) {
        if (strcmp(name, "event") != 0 && strcmp(name, "time_ms") != 0) {
            printf(" %s=", name);
            print_value(value);
        }
    }
}

static bool print_event(void *context, json_t *event)
{
    struct follower *follower = context;
    const char *name = json_string_value(json_object_get(event, "event"));
    unsigned wanted = follower->invocation->count;

    if (follower->invocation->as_json)
        json_dumpf(event, stdout, JSON_COMPACT);
    else
        print_event_line(event);
    putchar('\n');
    follower->has_overflowed = name && strcmp(name, "overflow") == 0;
    /* The first is no change, and does not count. */
    return fflush(stdout) == 0 && (!wanted || follower->n_printed++ < wanted);
}

bool topology_follow(struct invocation *invocation, struct error *error)
{
    struct follower follower = {invocation};
    json_t *result;

    client_wait_for_ever(&invocation->client);
    result = client_call(&invocation->client, invocation->request, print_event, &follower, error);
    json_decref(result);
    if (follower.has_overflowed)
        return ERROR_SET(error, "events came faster than they were read; start again from knitctl topology");
    return result;
}
