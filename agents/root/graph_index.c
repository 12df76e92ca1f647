#include "root/graph_index.h"

#include <string.h>

#include "lib/memory.h"

const char *graph_index_text(json_t *item, const char *member)
{
    const char *text = json_string_value(json_object_get(item, member));

    return text ? text : "";
}

struct graph_key graph_index_make_key(const char *format, ...)
{
    struct graph_key key;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(key.text, sizeof key.text, format, arguments);
    va_end(arguments);
    return key;
}

struct graph_key graph_index_node_key(json_t *node)
{
    return graph_index_make_key("%s", graph_index_text(node, "id"));
}

struct graph_key graph_index_link_key(json_t *link)
{
    return graph_index_make_key("%s %08llx %s %08llx", graph_index_text(link, "source"),
                                json_integer_value(json_object_get(link, "source_port")),
                                graph_index_text(link, "target"),
                                json_integer_value(json_object_get(link, "target_port")));
}

json_t *graph_index_make(json_t *graph, const char *list, graph_index_key_fn *key_of)
{
    json_t *index = json_object();
    json_t *item;
    size_t i;

    json_array_foreach (json_object_get(graph, list), i, item)
        json_object_set_nocheck(index, key_of(item).text, item);
    return index;
}

static int compare_keys(const void *one, const void *other)
{
    return strcmp(*(const char *const *)one, *(const char *const *)other);
}

json_t *graph_index_in_order(json_t *index)
{
    const char **keys = memory_zeroed((json_object_size(index) + 1) * sizeof *keys);
    json_t *list = json_array();
    const char *key;
    json_t *item;
    size_t n = 0;

    json_object_foreach (index, key, item)
        keys[n++] = key;
    qsort(keys, n, sizeof *keys, compare_keys);
    for (size_t i = 0; i < n; i++)
        json_array_append(list, json_object_get(index, keys[i]));
    free(keys);
    return list;
}
