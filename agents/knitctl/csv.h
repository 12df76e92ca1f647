/* Tables as RFC 4180 has them, for spreadsheets. */
#pragma once

#include <jansson.h>

/* A heading, and these members of each object in the list. The columns end with NULL. The items of a list
 * are joined by spaces, and text that a spreadsheet would run as a formula gets an apostrophe before it. */
void csv_print(const char *const *columns, json_t *rows);
