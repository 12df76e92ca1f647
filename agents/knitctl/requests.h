/* Commands that are one request to the daemon. They differ in what they print for people. */
#pragma once

#include "knitctl/invocation.h"

bool requests_show(struct invocation *invocation, struct error *error);   /* the result, as tables */
bool requests_change(struct invocation *invocation, struct error *error); /* nothing */
bool requests_dump(struct invocation *invocation, struct error *error);   /* a line for each item */
bool requests_trace(struct invocation *invocation, struct error *error);  /* indented steps */

/* A `prepare` step: puts the text of the file that the first argument names into the request. */
bool requests_load(struct invocation *invocation, struct error *error);

/* Prints the result as JSON if that was asked for, else with `print` unless that is NULL. */
bool requests_print(struct invocation *invocation, void (*print)(json_t *result), struct error *error);
