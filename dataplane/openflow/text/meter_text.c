#include "openflow/text/meter_text.h"

#include "tables/cascade.h"

static const char *const flag_names[] = {"kbps", "pktps", "burst", "stats"};
static const char *const band_names[] = {[BAND_DROP] = "drop", [BAND_DSCP_REMARK] = "dscp_remark"};
static const char *const reserved_names[] = {"slowpath", "controller",
                                             "all"}; /* from METER_ID_SLOW_PATH on */

static bool parse_id(const struct syntax *syntax, const char *text, uint32_t *id)
{
    uint64_t number = 0;
    bool good;

    for (size_t i = 0; i < ARRAY_SIZE(reserved_names); i++) {
        *id = METER_ID_SLOW_PATH + i;
        if (syntax_is(text, reserved_names[i]))
            return true;
    }
    good = syntax_number(syntax, "meter", text, UINT32_MAX, &number);
    *id = number;
    return good;
}

bool meter_text_parse_id(const struct syntax *syntax, char *text, uint32_t *id)
{
    struct term term;

    *id = METER_ID_ALL;
    if (!syntax_next_term(&text, &term))
        return true;
    if ((*term.value && !syntax_is(term.key, "meter")) || text[strspn(text, ", \t")])
        return ERROR_SET(syntax->error, "only an ID selects meters; write meter=N");
    return parse_id(syntax, *term.value ? term.value : term.key, id);
}

static bool start_band(const struct syntax *syntax, const char *type, struct meter_spec *spec)
{
    if (spec->n_bands == MAX_BANDS)
        return syntax_accepts(syntax, REFUSED_METER_OUT_OF_BANDS);
    for (enum band_type known = BAND_DROP; known <= BAND_DSCP_REMARK; known++) {
        if (syntax_is(type, band_names[known])) {
            spec->bands[spec->n_bands++].type = known;
            return true;
        }
    }
    return ERROR_SET(syntax->error, "'%.80s' is not a type of band; use drop or dscp_remark", type);
}

static bool parse_band_setting(const struct syntax *syntax, struct term term, struct band_spec *band)
{
    bool is_step = syntax_is(term.key, "prec_level");
    bool is_rate = syntax_is(term.key, "rate");
    uint64_t number;

    if (!band || !(is_step || is_rate || syntax_is(term.key, "burst_size")))
        return ERROR_SET(syntax->error,
                         "'%.80s' is not understood here; write meter=N,kbps,bands=type=drop,rate=R",
                         term.key);
    if (!syntax_number(syntax, term.key, term.value, is_step ? UINT8_MAX : UINT32_MAX, &number))
        return false;
    if (is_step)
        band->precedence_step = number;
    else
        *(is_rate ? &band->rate : &band->burst) = number;
    return true;
}

static bool parse_term(const struct syntax *syntax, struct term term, struct meter_spec *spec)
{
    for (size_t flag = 0; flag < ARRAY_SIZE(flag_names); flag++) {
        if (syntax_is(term.key, flag_names[flag]) && !*term.value) {
            spec->flags |= 1U << flag;
            return true;
        }
    }
    if (syntax_is(term.key, "meter"))
        return parse_id(syntax, term.value, &spec->id);
    if ((syntax_is(term.key, "bands") || syntax_is(term.key, "band")) &&
        !syntax_next_term(&term.value, &term))
        return true;
    if (syntax_is(term.key, "type"))
        return start_band(syntax, term.value, spec);
    return parse_band_setting(syntax, term, spec->n_bands ? &spec->bands[spec->n_bands - 1] : NULL);
}

bool meter_text_apply(const struct syntax *syntax, struct tables *tables, enum ofp_meter_mod_command command,
                      char *text)
{
    struct meter_spec spec = {0};

    if (command == OFPMC_DELETE)
        return meter_text_parse_id(syntax, text, &spec.id) &&
               syntax_accepts(syntax, cascade_delete_meter(tables, spec.id));
    for (struct term term; syntax_next_term(&text, &term);) {
        if (!parse_term(syntax, term, &spec))
            return false;
    }
    for (unsigned i = 0; i < spec.n_bands; i++) {
        if (spec.bands[i].burst && !(spec.flags & METER_BURST))
            return ERROR_SET(syntax->error,
                             "burst_size counts only with the burst flag; add burst before the bands");
    }
    return syntax_accepts(syntax, command == OFPMC_ADD ? meter_table_add(&tables->meters, &spec)
                                                       : meter_table_modify(&tables->meters, &spec));
}

void meter_text_print(FILE *out, const struct meter_spec *spec)
{
    if (spec->id >= METER_ID_SLOW_PATH)
        fprintf(out, "meter=%s", reserved_names[spec->id - METER_ID_SLOW_PATH]);
    else
        fprintf(out, "meter=%u", spec->id);
    for (size_t flag = 0; flag < ARRAY_SIZE(flag_names); flag++) {
        if (spec->flags & 1U << flag)
            fprintf(out, " %s", flag_names[flag]);
    }
    for (const struct band_spec *band = spec->bands; band < spec->bands + spec->n_bands; band++) {
        fprintf(out, " %stype=%s rate=%u", band == spec->bands ? "bands=" : "", band_names[band->type],
                band->rate);
        if (spec->flags & METER_BURST)
            fprintf(out, " burst_size=%u", band->burst);
        if (band->type == BAND_DSCP_REMARK)
            fprintf(out, " prec_level=%u", band->precedence_step);
    }
}
