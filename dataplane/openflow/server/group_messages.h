/* Group-mod, and the statistics, descriptions and features of groups. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error group_messages_serve_mod(struct request *request);
enum openflow_error group_messages_serve_statistics(struct request *request);
enum openflow_error group_messages_serve_description(struct request *request);
enum openflow_error group_messages_serve_features(struct request *request);
