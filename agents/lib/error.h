/* The error convention: a function that can fail returns false or NULL and fills in a struct error
 * with one line for the user, the cause first and then the remedy. */
#pragma once

#include <stdbool.h>

#include <knit/util.h>

struct error {
    char text[768];
};

void error_format(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Puts "context: " in front of the text. */
void error_prefix(struct error *error, const char *format, ...) PRINTF_LIKE(2, 3);

/* Both evaluate to false, so that a caller can return them. */
#define ERROR_SET(error, ...) (error_format(error, __VA_ARGS__), false)
#define ERROR_WRAP(error, ...) (error_prefix(error, __VA_ARGS__), false)
