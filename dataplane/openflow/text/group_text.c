#include "openflow/text/group_text.h"

#include "lib/memory.h"
#include "openflow/codec/action_codec.h"
#include "openflow/text/action_text.h"
#include "tables/cascade.h"

static const char *const type_names[GROUP_TYPES] = {"all", "select", "indirect", "ff"};

const char *group_text_type_name(enum group_type type)
{
    return type_names[type];
}

static bool parse_id(const struct syntax *syntax, const char *text, bool is_bare, uint32_t *id)
{
    uint64_t number = GROUP_ID_ALL;
    bool good = syntax_is(text, "all") ||
                (is_bare ? syntax_decimal : syntax_number)(syntax, "group_id", text, GROUP_ID_MAX, &number);

    *id = number;
    return good;
}

bool group_text_parse_id(const struct syntax *syntax, char *text, uint32_t *id)
{
    struct term term;

    *id = GROUP_ID_ALL;
    if (!syntax_next_term(&text, &term))
        return true;
    if ((*term.value && !syntax_is(term.key, "group_id")) || text[strspn(text, ", \t")])
        return ERROR_SET(syntax->error, "only an ID selects groups; write group_id=N");
    return parse_id(syntax, *term.value ? term.value : term.key, !*term.value, id);
}

static bool parse_type(const struct syntax *syntax, const char *text, enum group_type *type)
{
    for (*type = 0; *type < GROUP_TYPES; (*type)++) {
        if (syntax_is(text, type_names[*type]) ||
            (*type == GROUP_FAST_FAILOVER && syntax_is(text, "fast_failover")))
            return true;
    }
    return ERROR_SET(syntax->error, "'%.80s' is not a type of group; use all, select, indirect or ff", text);
}

static bool parse_head(const struct syntax *syntax, char *text, struct group_spec *spec)
{
    *spec = (struct group_spec){.id = GROUP_ID_ALL, .type = GROUP_TYPES};
    for (struct term term; syntax_next_term(&text, &term);) {
        bool is_type = syntax_is(term.key, "type");

        if (!is_type && !syntax_is(term.key, "group_id"))
            return ERROR_SET(syntax->error,
                             "'%.80s' is not understood; write group_id=N,type=TYPE,bucket=ACTIONS",
                             term.key);
        if (is_type ? !parse_type(syntax, term.value, &spec->type)
                    : !parse_id(syntax, term.value, false, &spec->id))
            return false;
    }
    return (spec->id != GROUP_ID_ALL && spec->type != GROUP_TYPES) ||
           ERROR_SET(syntax->error, "a group needs an ID and a type; start with group_id=N,type=TYPE");
}

static bool parse_bucket_term(const struct syntax *syntax, struct term term, struct bucket_spec *bucket)
{
    uint64_t number = 0;
    bool good;

    if (syntax_is(term.key, "watch_port"))
        return syntax_port(syntax, term.value, &bucket->watch_port);
    if (syntax_is(term.key, "actions"))
        return !syntax_next_term(&term.value, &term) ||
               action_text_parse_term(syntax, term, &bucket->actions);
    if (syntax_is(term.key, "weight")) {
        good = syntax_number(syntax, term.key, term.value, UINT16_MAX, &number);
        bucket->weight = number;
    } else if (syntax_is(term.key, "watch_group")) {
        good = syntax_number(syntax, term.key, term.value, UINT32_MAX, &number);
        bucket->watch_group = number;
    } else {
        good = syntax_is(term.key, "bucket_id") || action_text_parse_term(syntax, term, &bucket->actions);
    }
    return good;
}

static bool parse_buckets(const struct syntax *syntax, char *text, struct group_spec *spec)
{
    struct writer encoded = {.version = OFP_VERSION_1_4};
    bool good = true;

    for (char *next; good && text; text = next) {
        struct bucket_spec *bucket;

        next = syntax_split_at(text, "bucket");
        spec->buckets = memory_resize(spec->buckets, (spec->n_buckets + 1) * sizeof *bucket);
        bucket = &spec->buckets[spec->n_buckets++];
        *bucket = (struct bucket_spec){spec->type == GROUP_SELECT, PORT_ANY, GROUP_ID_ANY,
                                       action_store_start_list(syntax->actions)};
        for (struct term term; good && syntax_next_term(&text, &term);)
            good = parse_bucket_term(syntax, term, bucket);
        if (good)
            bucket_write(&encoded, bucket);
        if (good && encoded.size > MAX_BUCKETS_SIZE)
            good = syntax_accepts(syntax, REFUSED_GROUP_OUT_OF_BUCKETS);
    }
    free(encoded.bytes);
    return good;
}

bool group_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_group_mod_command command,
                      char *text)
{
    struct group_spec spec;
    char *buckets;
    bool good;

    if (!syntax_check_nesting(syntax, text))
        return false;
    if (command == OFPGC_DELETE)
        return group_text_parse_id(syntax, text, &spec.id) &&
               syntax_accepts(syntax, cascade_delete_group(tables, spec.id));
    buckets = syntax_split_at(text, "bucket");
    good = parse_head(syntax, text, &spec) && parse_buckets(syntax, buckets, &spec) &&
           syntax_accepts(syntax, command == OFPGC_ADD ? group_table_add(&tables->groups, &spec)
                                                       : group_table_modify(&tables->groups, &spec));
    free(spec.buckets);
    return good;
}

void group_text_print(FILE *out, const struct group *group)
{
    const struct group_body *body = group->latest;

    fprintf(out, "group_id=%u,type=%s", group->id, type_names[body->type]);
    for (unsigned i = 0; i < body->n_buckets; i++) {
        const struct bucket_spec *bucket = &body->buckets[i].spec;

        fputs(",bucket=", out);
        if (bucket->weight != (body->type == GROUP_SELECT))
            fprintf(out, "weight:%u,", bucket->weight);
        if (bucket->watch_port != PORT_ANY) {
            fputs("watch_port:", out);
            syntax_print_port(out, bucket->watch_port);
            fputc(',', out);
        }
        if (bucket->watch_group != GROUP_ID_ANY)
            fprintf(out, "watch_group:%u,", bucket->watch_group);
        fputs("actions=", out);
        action_text_print_list(out, bucket->actions);
    }
}
