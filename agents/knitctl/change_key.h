/* knitctl change-key: the new secret travels only under the old key. */
#pragma once

#include "knitctl/invocation.h"

/* Reads the two files that the arguments name into the request. */
bool change_key_prepare(struct invocation *invocation, struct error *error);
