#include "openflow/text/group_text.h"

#include <inttypes.h>

#include "openflow/text/action_text.h"
#include "openflow/text/field_text.h"
#include "tables/group_mod.h"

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

static bool parse_bucket_place(const struct syntax *syntax, struct term term, struct group_mod *mod)
{
    uint64_t number = 0;

    if (syntax_is(term.value, "first") || syntax_is(term.value, "last"))
        number = syntax_is(term.value, "first") ? BUCKET_ID_FIRST : BUCKET_ID_LAST;
    else if (syntax_is(term.value, "all"))
        number = BUCKET_ID_ALL;
    else if (!syntax_number(syntax, term.key, term.value, BUCKET_ID_MAX, &number))
        return false;
    mod->bucket_id = number;
    return number != BUCKET_ID_ALL || mod->command == OFPGC_REMOVE_BUCKET ||
           ERROR_SET(syntax->error, "buckets go in at one place; give first, last or a bucket's ID");
}

static bool parse_selected_field(const struct syntax *syntax, struct term term, struct group_mod *mod)
{
    uint8_t value[FIELD_MAX_SIZE];
    uint8_t unused[FIELD_MAX_SIZE];
    enum field_id id;

    if (strchr(term.value, '/'))
        return ERROR_SET(syntax->error,
                         "%.80s: the value is itself the mask; write as in ip_dst=255.255.255.0", term.key);
    if (!field_name_parse(syntax, term.key, &id) ||
        (*term.value && !field_text_parse(syntax, term.key, id, term.value, value, unused)))
        return false;
    group_selection_set_field(group_mod_add_field(mod), id, *term.value ? value : NULL);
    switch (group_selection_check(&(struct group_selection){SELECTION_HASH, 0, mod->spec.selection.n_fields,
                                                            mod->spec.selection.fields})) {
    case ACCEPTED:
        return true;
    case REFUSED_MATCH_DUPLICATE_FIELD:
        return ERROR_SET(syntax->error, "%.80s is among the fields twice; remove one", term.key);
    default:
        return ERROR_SET(syntax->error, "%.80s cannot be hashed with that mask; give just its name",
                         term.key);
    }
}

/* Of a command that describes a whole group. */
static bool parse_setting(const struct syntax *syntax, struct term term, struct group_mod *mod)
{
    struct group_selection *selection = &mod->spec.selection;

    if (syntax_is(term.key, "type"))
        return parse_type(syntax, term.value, &mod->spec.type);
    if (syntax_is(term.key, "selection_method_param"))
        return syntax_number(syntax, term.key, term.value, UINT64_MAX, &selection->parameter);
    if (syntax_is(term.key, "selection_method")) {
        selection->method = group_selection_method_by_name(term.value);
        return selection->method < SELECTION_METHODS ||
               ERROR_SET(syntax->error, "'%.80s' is not a selection method; use hash or dp_hash", term.value);
    }
    if (!syntax_is(term.key, "fields"))
        return ERROR_SET(syntax->error,
                         "'%.80s' is not understood; write group_id=N,type=TYPE,bucket=ACTIONS", term.key);
    for (struct term field; syntax_next_term(&term.value, &field);) {
        if (!parse_selected_field(syntax, field, mod))
            return false;
    }
    return true;
}

static bool parse_head(const struct syntax *syntax, char *text, struct group_mod *mod)
{
    const struct group_spec *spec = &mod->spec;

    for (struct term term; syntax_next_term(&text, &term);) {
        if (syntax_is(term.key, "group_id") ? !parse_id(syntax, term.value, false, &mod->spec.id)
                                            : !parse_setting(syntax, term, mod))
            return false;
    }
    if (spec->id == GROUP_ID_ALL || spec->type == GROUP_TYPES)
        return ERROR_SET(syntax->error, "a group needs an ID and a type; start with group_id=N,type=TYPE");
    if (spec->selection.method != SELECTION_DEFAULT && spec->type != GROUP_SELECT)
        return ERROR_SET(syntax->error, "only a select group has a selection method; write type=select");
    return group_selection_check(&spec->selection) == ACCEPTED ||
           ERROR_SET(syntax->error,
                     "fields need selection_method=hash, and a parameter needs a method; add it");
}

/* Of a command that inserts or removes buckets. */
static bool parse_edit_head(const struct syntax *syntax, char *text, struct group_mod *mod)
{
    bool has_place = false;

    for (struct term term; syntax_next_term(&text, &term);) {
        const bool is_place = syntax_is(term.key, "command_bucket_id");

        if (!is_place && !syntax_is(term.key, "group_id"))
            return ERROR_SET(syntax->error,
                             "'%.80s' is not understood; write group_id=N,command_bucket_id=ID", term.key);
        if (is_place ? !parse_bucket_place(syntax, term, mod)
                     : !parse_id(syntax, term.value, false, &mod->spec.id))
            return false;
        has_place |= is_place;
    }
    return (mod->spec.id != GROUP_ID_ALL && has_place) ||
           ERROR_SET(syntax->error,
                     "name the group and the bucket; start with group_id=N,command_bucket_id=ID");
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
        bucket->lacks_weight = false;
    } else if (syntax_is(term.key, "watch_group")) {
        good = syntax_number(syntax, term.key, term.value, UINT32_MAX, &number);
        bucket->watch_group = number;
    } else if (syntax_is(term.key, "bucket_id")) {
        good = syntax_number(syntax, term.key, term.value, BUCKET_ID_MAX, &number);
        bucket->id = number;
    } else {
        good = action_text_parse_term(syntax, term, &bucket->actions);
    }
    return good;
}

static bool parse_buckets(const struct syntax *syntax, char *text, struct group_mod *mod)
{
    if (text && mod->command == OFPGC_REMOVE_BUCKET)
        return ERROR_SET(syntax->error, "command_bucket_id says what to remove; leave out bucket=");
    for (char *next; text; text = next) {
        struct bucket_spec *bucket;

        if (mod->spec.n_buckets == MAX_BUCKETS)
            return syntax_accepts(syntax, REFUSED_GROUP_OUT_OF_BUCKETS);
        next = syntax_split_at(text, "bucket");
        bucket = group_mod_add_bucket(mod);
        *bucket = group_mod_default_bucket(mod);
        bucket->actions = action_store_start_list(syntax->actions);
        for (struct term term; syntax_next_term(&text, &term);) {
            if (!parse_bucket_term(syntax, term, bucket))
                return false;
        }
    }
    return true;
}

static bool carry_out(const struct syntax *syntax, struct tables *tables, const struct group_mod *mod)
{
    const enum openflow_error of_error = group_mod_apply(tables, mod);
    const bool good = syntax_accepts(syntax, of_error);

    if (of_error == REFUSED_GROUP_UNKNOWN_BUCKET)
        return ERROR_SET(syntax->error, "the group has no bucket with ID %u; see dump-groups",
                         mod->bucket_id);
    if (of_error == REFUSED_GROUP_BUCKET_EXISTS)
        return ERROR_SET(syntax->error,
                         "two buckets would have the same bucket_id; change one, or leave it out");
    return good;
}

bool group_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_group_mod_command command,
                      char *text)
{
    struct group_mod mod = {command, BUCKET_ID_ALL, {GROUP_ID_ALL, GROUP_TYPES}};
    char *buckets;
    bool good;

    if (!syntax_check_nesting(syntax, text))
        return false;
    if (command == OFPGC_DELETE)
        return group_text_parse_id(syntax, text, &mod.spec.id) && carry_out(syntax, tables, &mod);
    buckets = syntax_split_at(text, "bucket");
    good = (group_mod_edits_buckets(&mod) ? parse_edit_head : parse_head)(syntax, text, &mod) &&
           parse_buckets(syntax, buckets, &mod) && carry_out(syntax, tables, &mod);
    group_mod_release(&mod);
    return good;
}

bool group_text_apply_line(const struct syntax *syntax, struct tables *tables, char *line)
{
    static const struct {
        const char *word;
        enum ofp_group_mod_command command;
    } commands[] = {
        {"add", OFPGC_ADD},
        {"modify", OFPGC_MODIFY},
        {"add_or_mod", OFPGC_ADD_OR_MODIFY},
        {"delete", OFPGC_DELETE},
        {"insert_bucket", OFPGC_INSERT_BUCKET},
        {"remove_bucket", OFPGC_REMOVE_BUCKET},
    };
    const size_t length = strcspn(line, ", \t\r");

    for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
        if (length == strlen(commands[i].word) && strncasecmp(line, commands[i].word, length) == 0)
            return group_text_apply(syntax, tables, commands[i].command, line + length);
    }
    return group_text_apply(syntax, tables, OFPGC_ADD, line);
}

static void print_selection(FILE *out, const struct group_selection *selection)
{
    if (selection->method != SELECTION_DEFAULT)
        fprintf(out, ",selection_method=%s", group_selection_method_names[selection->method]);
    if (selection->parameter)
        fprintf(out, ",selection_method_param=%" PRIu64, selection->parameter);
    for (unsigned i = 0; i < selection->n_fields; i++) {
        const struct selected_field *selected = &selection->fields[i];

        fputs(i > 0 ? "," : selection->n_fields > 1 ? ",fields(" : ",fields=", out);
        fputs(field_name_in_action(selected->field), out);
        if (!field_mask_is_full(&fields[selected->field], selected->mask)) {
            fputc('=', out);
            field_text_print(out, selected->field, selected->mask, NULL);
        }
    }
    if (selection->n_fields > 1)
        fputc(')', out);
}

void group_text_print(FILE *out, const struct group *group)
{
    const struct group_body *body = group->latest;
    const bool shows_ids = group_body_has_own_bucket_ids(body);

    fprintf(out, "group_id=%u,type=%s", group->id, type_names[body->type]);
    print_selection(out, &body->selection);
    for (unsigned i = 0; i < body->n_buckets; i++) {
        const struct bucket_spec *bucket = &body->buckets[i].spec;

        fputs(",bucket=", out);
        if (shows_ids)
            fprintf(out, "bucket_id:%u,", bucket->id);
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
