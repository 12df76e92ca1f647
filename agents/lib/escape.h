/* Makes text from a user or the network safe to show. */
#pragma once

#include <stddef.h>

/* The most that text of this size becomes. Both count the closing zero. */
#define ESCAPE_SIZE(size) (4 * (size))

/* Copies the text as valid UTF-8 that cannot end a line, command a terminal or change the direction of
 * writing. ASCII's controls and bytes that are not UTF-8 become \xNN, and other such characters \uNNNN.
 * `escaped` has room for the ESCAPE_SIZE() of the text. */
void escape_text(char *escaped, const char *text);
