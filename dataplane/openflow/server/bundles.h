/* Bundles (OpenFlow 1.4.1, 6.8), also in their form as an extension of 1.3. Every bundle is atomic and
 * ordered, and stays open for as long as its connection. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error bundles_serve_control(struct request *request);
enum openflow_error bundles_serve_add(struct request *request);
void bundles_discard_all(struct connection *connection);
