#include "lib/options_given.h"

#include <string.h>
#include <sys/stat.h>

void options_given_release(struct options_given *given)
{
    text_list_clear(&given->names);
    text_list_clear(&given->values);
}

/* The option's next value from `*at` on, or NULL. */
static const char *next_value(const struct options_given *given, const char *name, unsigned *at)
{
    while (*at < given->names.count) {
        if (strcmp(given->names.items[(*at)++], name) == 0)
            return given->values.items[*at - 1];
    }
    return NULL;
}

const char *options_given_find(const struct options_given *given, const char *name)
{
    const char *last = NULL;
    unsigned at = 0;

    for (const char *value; (value = next_value(given, name, &at));)
        last = value;
    return last;
}

bool options_given_can_be_read_again(const struct options_given *given, struct error *error)
{
    struct stat status;
    unsigned at = 0;

    for (const char *path; (path = next_value(given, "config", &at));) {
        if (strcmp(path, "-") == 0 || (stat(path, &status) == 0 && !S_ISREG(status.st_mode)))
            return ERROR_SET(error, "--config %s cannot be read again; start with a plain file", path);
    }
    return true;
}

static bool have_same_values(const struct options_given *one, const struct options_given *other,
                             const char *name)
{
    for (unsigned at = 0, other_at = 0;;) {
        const char *value = next_value(one, name, &at);
        const char *other_value = next_value(other, name, &other_at);

        if (!value || !other_value)
            return value == other_value;
        if (strcmp(value, other_value) != 0)
            return false;
    }
}

static bool may_change(const char *name, const char *const *changeable)
{
    while (*changeable && strcmp(*changeable, name) != 0)
        changeable++;
    return *changeable || strcmp(name, "log-level") == 0;
}

bool options_given_differ_only_in(const struct options_given *old, const struct options_given *fresh,
                                  const char *const *changeable, struct error *error)
{
    for (unsigned i = 0; i < old->names.count + fresh->names.count; i++) {
        const char *name =
            i < old->names.count ? old->names.items[i] : fresh->names.items[i - old->names.count];

        if (!may_change(name, changeable) && !have_same_values(old, fresh, name))
            return ERROR_SET(error, "%s has changed, which takes a restart; restart, or change it back",
                             name);
    }
    return true;
}
