#include "knitctl/doctor/machine.h"

#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

#include "lib/cpu_list.h"
#include "lib/memory.h"

static const char *root = "";

/* Declares `path`, from the arguments of the function that it stands in. One that is too long is empty. */
#define TAKE_PATH(format)                 \
    char path[PATH_MAX];                  \
    va_list arguments;                    \
    va_start(arguments, format);          \
    format_path(path, format, arguments); \
    va_end(arguments)

static void format_path(char path[PATH_MAX], const char *format, va_list arguments)
{
    int start = snprintf(path, PATH_MAX, "%s", root);

    if (start >= PATH_MAX || start + vsnprintf(path + start, PATH_MAX - start, format, arguments) >= PATH_MAX)
        path[0] = '\0';
}

static char *read_text(const char *path)
{
    FILE *file = fopen(path, "re");
    char *text = NULL;
    size_t room = 0;
    ssize_t length = file ? getdelim(&text, &room, '\0', file) : -1;

    if (file)
        fclose(file);
    if (length <= 0) {
        free(text);
        return memory_zeroed(1);
    }
    if (text[length - 1] == '\n')
        text[length - 1] = '\0';
    return text;
}

void machine_set_root(const char *folder)
{
    root = folder;
}

bool machine_allows(int mode, const char *format, ...)
{
    TAKE_PATH(format);

    return faccessat(AT_FDCWD, path, mode, AT_EACCESS) == 0;
}

bool machine_has(const char *format, ...)
{
    TAKE_PATH(format);

    return faccessat(AT_FDCWD, path, F_OK, AT_EACCESS) == 0;
}

char *machine_text(const char *format, ...)
{
    TAKE_PATH(format);

    return read_text(path);
}

bool machine_text_has(const char *part, const char *format, ...)
{
    TAKE_PATH(format);
    char *text = read_text(path);
    bool has = strstr(text, part) != NULL;

    free(text);
    return has;
}

long long machine_number(const char *format, ...)
{
    TAKE_PATH(format);
    char *text = read_text(path);
    char *end;
    long long number = strtoll(text, &end, text_after(text, "0x") ? 16 : 10);

    if (end == text)
        number = -1;
    free(text);
    return number;
}

cpu_set_t machine_cpus(const char *format, ...)
{
    TAKE_PATH(format);
    char *text = read_text(path);
    cpu_set_t cpus;

    if (!cpu_list_parse(text, &cpus))
        CPU_ZERO(&cpus);
    free(text);
    return cpus;
}

char *machine_link(const char *format, ...)
{
    TAKE_PATH(format);
    char target[PATH_MAX];
    ssize_t length = readlink(path, target, sizeof target - 1);

    target[MAX(length, 0)] = '\0';
    return memory_format("%s", basename(target));
}

struct text_list machine_list(const char *prefix, const char *format, ...)
{
    TAKE_PATH(format);
    struct text_list names = {0};
    struct dirent **entries = NULL;
    int count = scandir(path, &entries, NULL, versionsort);

    for (int i = 0; i < count; i++) {
        const char *name = entries[i]->d_name;

        if (text_after(name, prefix) && strcmp(name, ".") != 0 && strcmp(name, "..") != 0)
            text_list_add(&names, name + strlen(prefix));
        free(entries[i]);
    }
    free(entries);
    return names;
}

char *machine_field(const char *label, const char *path)
{
    char *text = machine_text("%s", path);
    const char *value = NULL;
    char *copy;

    for (char *rest = text; rest && !value;)
        value = text_after(strsep(&rest, "\n"), label);
    copy = memory_format("%s", value ? value + strspn(value, " \t") : "");
    free(text);
    return copy;
}
