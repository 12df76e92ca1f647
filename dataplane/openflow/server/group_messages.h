/* Group-mod, and the statistics, descriptions and features of groups. */
#pragma once

#include "openflow/server/request.h"

enum openflow_error group_messages_serve_mod(struct request *request);

/* Appends the body of the group-mod that is being served, in the writer's version. False if that version
 * cannot say it. The result may be too long for a message. */
bool group_messages_write_mod(struct writer *writer, const struct request *request);

enum openflow_error group_messages_serve_statistics(struct request *request);
enum openflow_error group_messages_serve_description(struct request *request);
enum openflow_error group_messages_serve_features(struct request *request);
