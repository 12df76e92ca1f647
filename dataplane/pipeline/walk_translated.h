/* Takes a burst through tables that use extensions: each packet along its cached path, or through the
 * translator, whose result is then cached. */
#pragma once

#include "pipeline/pipeline.h"

/* Takes over the pipeline's first `n` packets, which are fresh from the parser. */
void walk_translated(struct pipeline *pipeline, unsigned n);
