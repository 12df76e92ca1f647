#include "offload/skip_reason.h"

#include "lib/memory.h"
#include "tables/action.h"

static const char *const texts[] = {
    [OBSTACLE_NONE] = "",
    [OBSTACLE_ORDER] = "the device cannot run its actions in that order",
    [OBSTACLE_HEADER] = "it changes a header that its match does not promise",
    [OBSTACLE_METER] = "it uses a meter",
    [OBSTACLE_CONTROLLER] = "it sends to the controller",
    [OBSTACLE_RESERVED_PORT] = "it floods, or uses the learning switch",
    [OBSTACLE_COPIES] = "it does more with a packet after an output",
    [OBSTACLE_TABLES] = "its path has a table other than 0, which the device lacks",
    [OBSTACLE_AGENTS] = "it could turn a packet into one of the agents' frames",
    [OBSTACLE_NO_PORT] = "no port is offloaded",
    [OBSTACLE_NO_TRANSFER] = "the NIC cannot transfer its packets between these ports",
    [OBSTACLE_SHADOWED] = "a flow of higher priority has the same match, as far as the device can tell",
    [OBSTACLE_STANDALONE] = "the switch has no controller, and works as a learning switch",
    [OBSTACLE_FRAGMENTS] = "the switch is set to drop fragments",
    [OBSTACLE_FAILURE] = "the device has failed, and will be tried again",
    [OBSTACLE_PENDING] = "it is waiting for its turn",
    [OBSTACLE_TIE] = "it overlaps a flow of the same priority",
    [OBSTACLE_LEVELS] = "the device has too few priorities for the flows that overlap it",
    [OBSTACLE_MASKS] = "its table has more different masks than the device can search",
    [OBSTACLE_REFUSED] = "the device has refused it",
    [OBSTACLE_OVERLAP] = "the device has refused a flow that overlaps it from above",
    [OBSTACLE_COST] = "it overlaps so many flows that it is placed in the background, busiest first",
    [OBSTACLE_FULL] = "the device is full",
    [OBSTACLE_CROWDED] = "the device has no room for the flows that overlap it from above",
};

char *obstacle_describe(struct obstacle obstacle)
{
    switch (obstacle.kind) {
    case OBSTACLE_FIELD:
        return memory_format("the device cannot match its %s", fields[obstacle.detail].name);
    case OBSTACLE_ACTION:
        return memory_format("the device cannot do %s", action_infos[obstacle.detail].name);
    case OBSTACLE_SET_FIELD:
        return memory_format("the device cannot set %s", fields[obstacle.detail].name);
    case OBSTACLE_GROUP:
        return memory_format("the device cannot run group %u", obstacle.detail);
    case OBSTACLE_IN_PORT:
        return memory_format("the device does not receive from port %u", obstacle.detail);
    case OBSTACLE_OUT_PORT:
        return memory_format("the device does not send to port %u", obstacle.detail);
    default:
        return memory_format("%s", texts[obstacle.kind]);
    }
}
