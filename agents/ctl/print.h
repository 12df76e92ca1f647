/* A daemon's JSON result as text for people: lists of objects become tables, and the rest "name: value". */
#pragma once

#include <jansson.h>

void print_result(json_t *result);
