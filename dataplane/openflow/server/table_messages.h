/* Table-mod, table-status, and the descriptions and statistics of tables. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error table_messages_serve_mod(struct request *request);
enum openflow_error table_messages_serve_description(struct request *request);
enum openflow_error table_messages_serve_statistics(struct request *request);

/* Call when the table has gained or lost a flow. */
void table_messages_check_vacancy(struct switch_state *state, unsigned table);
