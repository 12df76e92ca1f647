#include "daemon/trace_command.h"

#include "daemon/trace.h"
#include "lib/memory.h"
#include "openflow/text/match_text.h"
#include "pipeline/frame.h"
#include "pipeline/parse.h"
#include "pipeline/sample_frame.h"

static bool parse_fields(const struct syntax *syntax, char *text, struct match *match)
{
    struct match_terms terms = {0};

    for (struct term term; syntax_next_term(&text, &term);) {
        if (!match_text_gather(syntax, &terms, term))
            return false;
    }
    if (!match_text_parse(syntax, &terms, match))
        return false;
    if (match->mask.conj_id || match->mask.actset_output)
        return ERROR_SET(syntax->error, "only the tables set conj_id and actset_output; leave them out");
    return (match->mask.in_port || ERROR_SET(syntax->error, "a packet arrives on a port; add in_port=PORT"));
}

static bool out_of_buffers(struct error *error)
{
    return ERROR_SET(error, "the switch is out of packet buffers; try again, or raise --mbufs");
}

static bool make_from_fields(struct rte_mempool *pool, const struct match *match, struct packet *packet,
                             struct error *error)
{
    if (match->mask.ipv6_exthdr || (match->value.ip_frag && be16toh(match->value.eth_type) == ETH_P_IPV6))
        return ERROR_SET(error, "extension headers cannot be made up; give the frame's bytes");
    return sample_frame_create(pool, match, packet) || out_of_buffers(error);
}

static bool make_from_bytes(struct rte_mempool *pool, const struct match *match, const char *hex,
                            struct packet *packet, struct error *error)
{
    struct flow_key context = {0};
    struct rte_mbuf *frame;
    uint8_t *bytes;
    size_t size;

    field_copy_context(&context, &match->mask);
    if (!flow_key_has_bits(&context, &match->mask))
        return ERROR_SET(error, "the bytes give the headers; beside them name only in_port, metadata, "
                                "tun_id, pkt_mark and registers");
    bytes = text_to_bytes(hex, &size);
    if (!bytes || size < ETH_HLEN || size > UINT16_MAX) {
        free(bytes);
        return ERROR_SET(error, "that is not a frame; give 14 to 65535 bytes in hexadecimal");
    }
    frame = frame_create(pool, bytes, size);
    free(bytes);
    if (!frame)
        return out_of_buffers(error);
    packet_init(packet, frame, be16toh(match->value.in_port));
    field_copy_context(&packet->key, &match->value);
    parse_frame(packet, PARSE_ALL);
    return true;
}

json_t *trace_command_run(void *context, struct control_call *call)
{
    const struct datapath *datapath = ((struct command_context *)context)->datapath;
    const struct fabric *fabric = &datapath->fabric;
    struct syntax syntax = command_context_syntax(context, call);
    char *text = memory_format("%s", control_call_argument(call, 0));
    struct packet packet = {0};
    struct match match;
    bool good = parse_fields(&syntax, text, &match);

    free(text);
    if (good && control_call_count_arguments(call) > 1)
        good = make_from_bytes(fabric->pool, &match, control_call_argument(call, 1), &packet, &call->error);
    else if (good)
        good = make_from_fields(fabric->pool, &match, &packet, &call->error);
    return good ? trace_packet(datapath_control_pipeline(datapath), &packet) : NULL;
}
