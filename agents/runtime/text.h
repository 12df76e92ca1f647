/* Reading what people write: numbers, lists of words and text files. */
#pragma once

#include <stdint.h>

#include "runtime/error.h"

/* A decimal number within [min, max], with nothing around it. */
bool text_to_number(const char *text, unsigned min, unsigned max, unsigned *number, struct error *error);

/* What follows the prefix, or NULL if the text does not start with it. */
const char *text_after(const char *text, const char *prefix);

/* A file's text as UTF-8 with LF line ends and no byte-order mark. The file may be UTF-8, UTF-16 or
 * UTF-32, with any line ends. The caller frees the result. */
char *text_read_file(const char *path, size_t max_size, struct error *error);

struct text_list {
    char **items; /* ends with NULL once there is an item */
    unsigned count;
};

/* Appends a copy. */
void text_list_add(struct text_list *list, const char *text);
void text_list_clear(struct text_list *list);
