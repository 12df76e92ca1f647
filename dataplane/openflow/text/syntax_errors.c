/* What people are told when the switch refuses what they wrote. */
#include "lib/channel/openflow_error_codec.h"
#include "openflow/text/syntax.h"

bool syntax_refuse_feature(const struct syntax *syntax, const char *word, const char *feature)
{
    return ERROR_SET(syntax->error, "'%.80s' is for %s, which this switch lacks; do without it", word,
                     feature);
}

#define NO_MEMORY "memory is short; delete rules, or raise the switch's memory limit"
#define CANNOT_STORE "the disk of --state-dir is full or has failed; make room, or see knitctl show"

bool syntax_accepts(const struct syntax *syntax, enum openflow_error of_error)
{
    static const char *const explanations[] = {
        [REFUSED_ACTION_BAD_PORT] = "no action here can output to that port; name another",
        [REFUSED_ACTION_BAD_ARGUMENT] = "an action's argument is out of range; see ovs-actions(7)",
        [REFUSED_ACTION_NOT_IN_SET] =
            "an action cannot be in an action set or a bucket; put it in another flow, and resubmit to that",
        [REFUSED_ACTION_BAD_CONJUNCTION] =
            "conjunction can stand only beside conjunction and note; move the rest to a flow on conj_id",
        [REFUSED_ACTION_INCOMPLETE_DUMP] =
            "the note marks a flow that its dump does not show whole; use knitctl dump-flows or OpenFlow 1.5",
        [REFUSED_ACTION_BAD_SET_LENGTH] =
            "output, multipath and bundle_load take at most 64 bits; name fewer",
        [REFUSED_ACTION_TOO_MANY] =
            "there are too many actions, or they are too long; use at most 2048, and fewer if they are long",
        [REFUSED_ACTION_BAD_QUEUE] = "that number stands for all queues; name one",
        [REFUSED_ACTION_BAD_GROUP] = "an action names a group that does not exist; add the group first",
        [REFUSED_ACTION_MATCH_INCONSISTENT] =
            "an action names a field whose header the match does not ensure; match on its protocol",
        [REFUSED_ACTION_BAD_SET_TYPE] = "that field cannot be set; remove the action",
        [REFUSED_ACTION_BAD_SET_ARGUMENT] = "an action gives a field a value that it cannot hold; correct it",
        [REFUSED_INSTRUCTION_BAD_TABLE] = "goto_table leads back, or to no table; name a later one",
        [REFUSED_FLOW_TABLE_FULL] = "the table is full; delete flows, or raise its limit",
        [REFUSED_FLOW_NO_MEMORY] = NO_MEMORY,
        [REFUSED_GROUP_NO_MEMORY] = NO_MEMORY,
        [REFUSED_METER_NO_MEMORY] = NO_MEMORY,
        [REFUSED_FLOW_CANNOT_STORE] = CANNOT_STORE,
        [REFUSED_GROUP_CANNOT_STORE] = CANNOT_STORE,
        [REFUSED_METER_CANNOT_STORE] = CANNOT_STORE,
        [REFUSED_FLOW_BAD_TABLE] =
            "there is no such table; use 0 to 253, among those that the controller has left",
        [REFUSED_FLOW_OVERLAP] =
            "the flow overlaps another of its priority; change the priority, or drop check_overlap",
        [REFUSED_GROUP_EXISTS] = "the group exists; use mod-group",
        [REFUSED_GROUP_INVALID] =
            "the group's ID is reserved, or it is indirect without exactly one bucket; correct that",
        [REFUSED_GROUP_OUT_OF_GROUPS] = "there is no room for another group; delete some",
        [REFUSED_GROUP_OUT_OF_BUCKETS] = "the group is too large; chain several smaller ones",
        [REFUSED_GROUP_CHAIN_TOO_LARGE] = "the chain of groups is too deep or too wide; shorten it",
        [REFUSED_GROUP_LOOP] = "groups would lead to one another in a loop; break it",
        [REFUSED_GROUP_UNKNOWN] = "there is no such group; use add-group",
        [REFUSED_GROUP_IN_USE_BY_GROUP] = "another group uses this one; delete that first",
        [REFUSED_GROUP_BAD_WATCH] =
            "a bucket watches a reserved port, or a group that does not exist; watch another",
        [REFUSED_METER_EXISTS] = "the meter exists; use mod-meter",
        [REFUSED_METER_INVALID] = "that meter's ID cannot be used here; use 1 to 4294901760",
        [REFUSED_METER_UNKNOWN] = "there is no such meter; use add-meter first",
        [REFUSED_METER_BAD_FLAGS] = "a meter has one unit; give kbps or pktps",
        [REFUSED_METER_BAD_RATE] = "a band has no rate; give one above 0",
        [REFUSED_METER_BAD_BAND] = "a band has no type; give type=drop or type=dscp_remark",
        [REFUSED_METER_OUT_OF_METERS] = "there is no room for another meter; delete some",
        [REFUSED_METER_OUT_OF_BANDS] = "there are too many bands; use at most 16",
    };

    if (syntax->of_error)
        *syntax->of_error = of_error;
    if (of_error && of_error < ARRAY_SIZE(explanations) && explanations[of_error])
        return ERROR_SET(syntax->error, "%s", explanations[of_error]);
    return !of_error ||
           ERROR_SET(syntax->error, "the switch refuses this: %s", openflow_error_name(of_error));
}
