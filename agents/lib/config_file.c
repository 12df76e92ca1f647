#include "lib/config_file.h"

#include <ini.h>
#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"

#define MAX_FILE_SIZE (1 << 20)

struct file_reader {
    config_file_key_fn *on_key;
    void *context;
    struct error *error;
    bool refused_a_line;
};

static int on_line(void *context, const char *section, const char *key, const char *value)
{
    struct file_reader *reader = context;
    int length = (int)strlen(value);
    int quoted = length >= 2 && strchr("\"'", value[0]) && value[length - 1] == value[0];
    char *unquoted = memory_format("%.*s", length - 2 * quoted, value + quoted);

    reader->refused_a_line = !reader->on_key(reader->context, section, key, unquoted, reader->error);
    free(unquoted);
    return !reader->refused_a_line;
}

bool config_file_read(const char *path, config_file_key_fn *on_key, void *context, struct error *error)
{
    static char comment_marks[] = ";#";
    struct file_reader reader = {on_key, context, error};
    char *text = text_read_file(path, MAX_FILE_SIZE, error);
    int bad_line;

    if (!text)
        return false;
    ini_allow_multiline = false;
    ini_inline_comment_prefixes = comment_marks;
    ini_stop_on_first_error = true;
    ini_use_stack = false;
    ini_max_line = ini_initial_alloc = (int)strlen(text) + 3;
    bad_line = ini_parse_string(text, on_line, &reader);
    free(text);
    if (bad_line == 0)
        return true;
    if (!reader.refused_a_line)
        error_format(error, "not understood; write KEY = VALUE, or start a comment with #");
    return ERROR_WRAP(error, "%s, line %d", path, bad_line);
}
