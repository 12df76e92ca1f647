/* Reading what people write: numbers, lists of words and text files. */
#pragma once

#include <stdint.h>
#include <stdio.h>

#include "lib/error.h"

/* A decimal number within [min, max], with nothing around it. */
bool text_to_number(const char *text, unsigned min, unsigned max, unsigned *number, struct error *error);

/* What follows the prefix, or NULL if the text does not start with it. */
const char *text_after(const char *text, const char *prefix);

/* The slips of typing that turn the word into the first `length` bytes of the text, whatever their case. */
unsigned text_distance(const char *text, size_t length, const char *word);

/* Bytes as hexadecimal digits, in which spaces and colons do not count. NULL if it is not that. The caller
 * frees the result. */
uint8_t *text_to_bytes(const char *text, size_t *size);

/* A file's text, or for "-" that of standard input, as UTF-8 with LF line ends and no byte-order mark. The
 * file may be UTF-8, UTF-16 or UTF-32, with any line ends. The caller frees the result. */
char *text_read_file(const char *path, size_t max_size, struct error *error);

/* A string that is written like a file. */
struct text_builder {
    FILE *stream;
    char *text;
    size_t size;
};

FILE *text_builder_start(struct text_builder *builder);

/* The caller frees the result. */
char *text_builder_finish(struct text_builder *builder);

struct text_list {
    char **items; /* ends with NULL once there is an item */
    unsigned count;
};

/* Appends a copy. */
void text_list_add(struct text_list *list, const char *text);
void text_list_clear(struct text_list *list);
