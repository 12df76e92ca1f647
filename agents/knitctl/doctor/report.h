/* What the doctor has found, and the commands that mend it. */
#pragma once

#include <jansson.h>

#include "lib/error.h"

enum verdict {
    VERDICT_OK,
    VERDICT_ADVICE, /* the switch would run, but slower or less safely than it could */
    VERDICT_FAULT,  /* it would not start, or a port would not work */
};

struct report {
    json_t *findings;
    const char *check; /* what the next findings are about */
    unsigned counts[VERDICT_FAULT + 1];
};

void report_add(struct report *report, enum verdict verdict, const char *format, ...) PRINTF_LIKE(3, 4);

/* The rest add to the last finding. */

/* Says what its commands would break. Those added from now on are kept apart from the harmless ones. */
void report_warn(struct report *report, const char *format, ...) PRINTF_LIKE(2, 3);

/* A line for a root shell. Any text in it but numbers and PCI addresses must come from report_quote(). */
void report_command(struct report *report, const char *format, ...) PRINTF_LIKE(2, 3);

/* Has these words added to the kernel's command line. They replace those last given for the same check. */
void report_kernel_words(struct report *report, const char *words);

/* The text as one word of a shell. The caller frees it. */
char *report_quote(const char *text);

void report_print(const struct report *report, bool as_json);
