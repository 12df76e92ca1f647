#include "ports/workers/queue_spec.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"
#include "tables/action.h"

#define MIN_RATE 1e3
#define MAX_RATE 1e13

static bool parse_rate(const char *text, uint64_t *rate, struct error *error)
{
    static const char prefixes[] = "kmgt";
    char *unit;
    double value = strtod(text, &unit);
    const char *prefix = *unit ? strchr(prefixes, tolower((unsigned char)*unit)) : NULL;

    for (const char *step = prefixes; prefix && step <= prefix; step++)
        value *= 1000;
    unit += prefix != NULL;
    if (!isdigit((unsigned char)*text) || (*unit && strcasecmp(unit, "bit") != 0) || value < MIN_RATE ||
        value > MAX_RATE)
        return ERROR_SET(error, "'%s' is not a rate; give bits per second from 1k to 10T, such as 2.5M",
                         text);
    *rate = (uint64_t)value;
    return true;
}

static bool parse_parts(struct queue_spec *spec, char *rest, struct error *error)
{
    char *id = strsep(&rest, ",");
    const char *port = strsep(&id, ":");
    unsigned number = PORT_LOCAL;

    if (strcasecmp(port, "local") != 0 && !text_to_number(port, 1, PORT_MAX, &number, error))
        return ERROR_WRAP(error, "port number");
    *spec = (struct queue_spec){.port = number, .id = QUEUE_ID_ALL};
    if (id && !text_to_number(id, 0, QUEUE_ID_ALL - 1, &spec->id, error))
        return ERROR_WRAP(error, "queue ID");
    while (rest) {
        const char *setting = strsep(&rest, ",");
        const char *min = id ? text_after(setting, "min=") : NULL;
        const char *max = text_after(setting, "max=");

        if (!min && !max)
            return ERROR_SET(
                error, "'%s' is not understood; write PORT:ID,min=RATE,max=RATE or PORT,max=RATE", setting);
        if (!parse_rate(min ? min : max, min ? &spec->min_rate : &spec->max_rate, error))
            return false;
    }
    if (spec->max_rate && spec->min_rate > spec->max_rate)
        return ERROR_SET(error, "min is above max; lower it");
    return true;
}

bool queue_spec_parse(struct queue_spec *spec, const char *text, struct error *error)
{
    char *copy = memory_format("%s", text);
    bool good = parse_parts(spec, copy, error);

    free(copy);
    return good;
}
