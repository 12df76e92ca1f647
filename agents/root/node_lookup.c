#include "root/node_lookup.h"

#include <stdlib.h>
#include <string.h>

#include "lib/mac.h"
#include "lib/text.h"

#define MAX_LISTED 8

typedef bool match_fn(json_t *node, const char *word);

static const char *member(json_t *node, const char *name)
{
    const char *text = json_string_value(json_object_get(node, name));

    return text ? text : "";
}

static bool has_id(json_t *node, const char *word)
{
    return strcasecmp(member(node, "id"), word) == 0;
}

static bool has_exact_name(json_t *node, const char *word)
{
    return strcmp(member(node, "name"), word) == 0;
}

static bool has_name(json_t *node, const char *word)
{
    return strcasecmp(member(node, "name"), word) == 0;
}

/* Sixteen digits are a datapath ID, and too many for a decimal ID. */
static bool has_number(json_t *node, const char *word)
{
    size_t n_digits = strspn(word, "0123456789");
    unsigned long long number = strtoull(word, NULL, 10);

    return !word[n_digits] && n_digits < 16 && number <= MAC_MASK && has_id(node, mac_to_text(number).text);
}

static bool has_dpid(json_t *node, const char *word)
{
    return strcasecmp(member(node, "dpid"), word) == 0;
}

static void list_candidates(json_t *found, const char *word, struct error *error)
{
    struct text_builder builder;
    FILE *list = text_builder_start(&builder);
    char *text;

    for (size_t i = 0; i < MIN(json_array_size(found), MAX_LISTED); i++) {
        json_t *node = json_array_get(found, i);

        fprintf(list, "%s%s", i > 0 ? ", " : "", *member(node, "id") ? member(node, "id") : "no ID");
        if (*member(node, "name"))
            fprintf(list, " (%s)", member(node, "name"));
    }
    if (json_array_size(found) > MAX_LISTED)
        fputs(" and more", list);
    text = text_builder_finish(&builder);
    error_format(error, "'%s' fits %zu nodes: %s; give the ID of one", word, json_array_size(found), text);
    free(text);
}

json_t *node_lookup(json_t *nodes, const char *word, struct error *error)
{
    static match_fn *const matches[] = {has_id, has_exact_name, has_name, has_number, has_dpid};
    json_t *found = json_array();
    json_t *node;
    size_t i;

    for (size_t way = 0; *word && way < ARRAY_SIZE(matches) && json_array_size(found) == 0; way++) {
        json_array_foreach (nodes, i, node) {
            if (matches[way](node, word))
                json_array_append(found, node);
        }
    }
    node = json_array_size(found) == 1 ? json_array_get(found, 0) : NULL;
    if (json_array_size(found) > 1)
        list_candidates(found, word, error);
    else if (!node)
        error_format(error, "no node has the ID or name '%s'; see knitctl topology", word);
    json_decref(found);
    return node;
}
