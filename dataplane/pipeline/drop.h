/* Every way in which the switch discards a frame has a name and a counter. */
#pragma once

/* clang-format off */
#define DROPS(ROW) \
    ROW(RUNT,             "runt") \
    ROW(UNREADABLE,       "unreadable") \
    ROW(NO_RECEIVE,       "port_no_receive") \
    ROW(TABLE_MISS,       "table_miss") \
    ROW(NO_OUTPUT,        "no_output") \
    ROW(TTL_EXPIRED,      "ttl_expired") \
    ROW(NO_HEADROOM,      "no_headroom") \
    ROW(NO_LIVE_BUCKET,   "no_live_bucket") \
    ROW(NO_SUCH_PORT,     "no_such_port") \
    ROW(INGRESS_PORT,     "output_to_ingress") \
    ROW(LINK_LOCAL,       "link_local") \
    ROW(PORT_DOWN,        "port_down") \
    ROW(NO_FORWARD,       "port_no_forward") \
    ROW(TOO_LONG,         "too_long") \
    ROW(TRANSMIT_FAILED,  "transmit_failed") \
    ROW(NO_BUFFER,        "no_buffer") \
    ROW(NO_PACKET_IN,     "port_no_packet_in") \
    ROW(PACKET_IN_FULL,   "packet_in_queue_full") \
    ROW(NO_CONTROLLER,    "no_controller") \
    ROW(METER,            "meter") \
    ROW(QUEUE_FULL,       "queue_full") \
    ROW(FRAGMENT,         "fragment") \
    ROW(HOLD_EXPIRED,     "hold_expired") \
    ROW(AGENT_FRAME,      "agent_frame") \
    ROW(AGENT_FULL,       "agent_queue_full") \
    ROW(TOO_MUCH_WORK,    "too_much_work") \
    ROW(TOO_DEEP,         "too_deep") \
    ROW(TOO_MANY_RESUBMITS, "too_many_resubmits") \
    ROW(STACK_OVERFLOW,   "stack_overflow")
/* clang-format on */

#define DROP_CONSTANT(constant, name) DROP_##constant,

enum drop {
    DROP_NONE,
    DROPS(DROP_CONSTANT) DROP_REASONS,
};
