/* knitctl's commands that change flows, groups and meters. Those for a file find its text in the request's
 * "text", and its name in their argument. */
#pragma once

#include "daemon/command_context.h"

json_t *table_commands_add_flow(void *context, struct control_call *call);
json_t *table_commands_add_flows(void *context, struct control_call *call);
json_t *table_commands_modify_flows(void *context, struct control_call *call);
json_t *table_commands_delete_flows(void *context, struct control_call *call);

json_t *table_commands_add_group(void *context, struct control_call *call);
json_t *table_commands_add_groups(void *context, struct control_call *call);
json_t *table_commands_modify_group(void *context, struct control_call *call);
json_t *table_commands_insert_buckets(void *context, struct control_call *call);
json_t *table_commands_remove_buckets(void *context, struct control_call *call);
json_t *table_commands_delete_groups(void *context, struct control_call *call);

json_t *table_commands_add_meter(void *context, struct control_call *call);
json_t *table_commands_add_meters(void *context, struct control_call *call);
json_t *table_commands_modify_meter(void *context, struct control_call *call);
json_t *table_commands_delete_meters(void *context, struct control_call *call);

json_t *table_commands_reset_tables(void *context, struct control_call *call);
