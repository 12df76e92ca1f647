/* The switch as a whole: its features, description and configuration, and barriers. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error switch_messages_serve_features(struct request *request);
enum openflow_error switch_messages_serve_description(struct request *request);
enum openflow_error switch_messages_serve_bundle_features(struct request *request);
enum openflow_error switch_messages_serve_get_config(struct request *request);
enum openflow_error switch_messages_serve_set_config(struct request *request);
enum openflow_error switch_messages_serve_barrier(struct request *request);
