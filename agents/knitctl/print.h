/* A daemon's JSON result as text for people: lists of objects become tables, and the rest "name: value". */
#pragma once

#include <jansson.h>

#define PRINT_JSON_FLAGS JSON_REAL_PRECISION(12) /* or 0.1 gets seventeen digits */

void print_result(json_t *result);

/* Without control characters, or a line end. */
void print_value(json_t *value);
