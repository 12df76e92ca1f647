/* What the tables can do, derived from the tables of fields and actions. It cannot be changed. */
#pragma once

#include "openflow/request.h"

enum refusal table_features_serve(struct request *request);
