#include "offload/skip_reason.h"

#include "lib/memory.h"
#include "tables/action.h"

static const char *const texts[] = {
    [SKIP_NONE] = "",
    [SKIP_ORDER] = "the device cannot run its actions in that order",
    [SKIP_HEADER] = "it changes a header that its match does not promise",
    [SKIP_METER] = "it uses a meter",
    [SKIP_CONTROLLER] = "it sends to the controller",
    [SKIP_RESERVED_PORT] = "it floods, or uses the learning switch",
    [SKIP_COPIES] = "it does more with a packet after an output",
    [SKIP_TABLES] = "its path has a table other than 0, which the device lacks",
    [SKIP_AGENTS] = "it could turn a packet into one of the agents' frames",
    [SKIP_NO_PORT] = "no port is offloaded",
    [SKIP_NO_TRANSFER] = "the NIC cannot transfer its packets between these ports",
    [SKIP_SHADOWED] = "a flow of higher priority has the same match, as far as the device can tell",
    [SKIP_STANDALONE] = "the switch has no controller, and works as a learning switch",
    [SKIP_FRAGMENTS] = "the switch is set to drop fragments",
    [SKIP_FAILURE] = "the device has failed, and will be tried again",
    [SKIP_PENDING] = "it is waiting for its turn",
    [SKIP_TIE] = "it overlaps a flow of the same priority",
    [SKIP_LEVELS] = "the device has too few priorities for the flows that overlap it",
    [SKIP_MASKS] = "its table has more different masks than the device can search",
    [SKIP_REFUSED] = "the device has refused it",
    [SKIP_OVERLAP] = "the device has refused a flow that overlaps it from above",
    [SKIP_COST] = "it overlaps so many flows that it is placed in the background, busiest first",
    [SKIP_FULL] = "the device is full",
    [SKIP_CROWDED] = "the device has no room for the flows that overlap it from above",
};

char *skip_reason_describe(struct skip_reason skip_reason)
{
    switch (skip_reason.kind) {
    case SKIP_FIELD:
        return memory_format("the device cannot match its %s", fields[skip_reason.detail].name);
    case SKIP_ACTION:
        return memory_format("the device cannot do %s", action_infos[skip_reason.detail].name);
    case SKIP_SET_FIELD:
        return memory_format("the device cannot set %s", fields[skip_reason.detail].name);
    case SKIP_GROUP:
        return memory_format("the device cannot run group %u", skip_reason.detail);
    case SKIP_IN_PORT:
        return memory_format("the device does not receive from port %u", skip_reason.detail);
    case SKIP_OUT_PORT:
        return memory_format("the device does not send to port %u", skip_reason.detail);
    default:
        return memory_format("%s", texts[skip_reason.kind]);
    }
}
