/* Meter-mod, and the statistics, configuration and features of meters. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error meter_messages_serve_mod(struct request *request);
enum openflow_error meter_messages_serve_statistics(struct request *request);
enum openflow_error meter_messages_serve_config(struct request *request);
enum openflow_error meter_messages_serve_features(struct request *request);
