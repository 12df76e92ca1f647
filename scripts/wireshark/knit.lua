-- eTDP, SHP and HDDP for Wireshark: wireshark -X lua_script:knit.lua. docs/frames.md explains the fields.
-- For eTDP with another EtherType, use "Decode As".

local etdp = Proto("etdp", "Knit eTDP and SHP")
local PROTOCOL, HEADER_SIZE = 0x54, 4
local TOPO_REQUEST, ECHO_REPLY, TOPO_REPLY, ROUTED_MESSAGE = 1, 2, 3, 8
local MAP_REPLY = 4
local PDUS = {"topoRequest", "echoReply", "topoReply", "topoUpdate", "replyUpdate", "ack", "challenge",
              "parcel", "fragment", "probe", "rollCall"}
local ROUTED_KINDS = {"segment", "move", "map request", "map reply", "command"}

local REST, COUNTED = -1, -2 -- sizes: all that is left, and as many bytes as the next one says

local fields = {}

local function field(size, made)
    table.insert(fields, made)
    return {size = size, made}
end

local function number(name, size, names, radix)
    local make = size > 4 and ProtoField.uint64 or ProtoField.uint32
    return field(size, make("etdp." .. name, name:match("[^.]*$"), radix or base.DEC, names))
end

local function hex(name, size)
    return number(name, size, nil, base.HEX)
end

local function mac(name)
    return field(6, ProtoField.ether("etdp." .. name, name:match("[^.]*$")))
end

-- Its size is REST or COUNTED.
local function text(name, size)
    return field(size, ProtoField.string("etdp." .. name, name:match("[^.]*$")))
end

local function raw(name, size)
    return field(size, ProtoField.bytes("etdp." .. name, name:match("[^.]*$")))
end

-- A byte of them, from its highest bit down.
local function flags(prefix, ...)
    local all = {size = 1}
    for place, name in ipairs({...}) do
        all[place] = field(1, ProtoField.bool("etdp." .. prefix .. name, name, 8, nil, 2 ^ (8 - place)))[1]
    end
    return all
end

local header = {hex("protocol", 1), number("pdu", 1, PDUS), number("length", 2)}
local root = {mac("root")}
local indicators = {[ECHO_REPLY] = {flags("", "association")}, [TOPO_REPLY] = {flags("", "pruning")}}
local tlv_header = {number("tlv.type", 1), number("tlv.length", 1), number("tlv.subtype", 1)}
local delay = number("delay", 4)
local tlvs = {
    [1] = {name = "Node ID", mac("node")},
    [2] = {name = "Node port", number("port", 2)},
    [3] = {name = "Neighbour ID", mac("neighbour")},
    [4] = {name = "Neighbour port", number("neighbour_port", 2)},
    [5] = {name = "Link delay", delay},
    [16] = {name = "Stamp", flags("stamp.", "wants_answer", "is_answer", "is_urgent"), mac("stamp.node"),
            number("stamp.port", 2), hex("stamp.nonce", 8), number("stamp.serial", 6),
            hex("stamp.peer_nonce", 8), number("stamp.heard", 6),
            more = {number("stamp.from_port", 2), mac("stamp.to_node"), number("stamp.to_port", 2)}},
    [17] = {name = "Position", flags("position.", "attached", "child", "pruned", "reported", "bfd", "drains"),
            mac("position.root"), hex("position.root_boot", 4), number("position.round", 4),
            number("position.period_ms", 4), hex("position.rank", 8), hex("position.wanted_rank", 8)},
    [18] = {name = "Record", number("record.kind", 1, {"root", "switch", "agent"}), hex("record.boot", 4),
            number("record.version", 4), number("record.part", 1), number("record.parts", 1),
            mac("record.root"), hex("record.root_boot", 4), number("record.period_ms", 4),
            number("record.parent_port", 2), number("record.failed_port", 2), hex("record.dpid", 8)},
    [19] = {name = "Signature", field(16, ProtoField.bytes("etdp.signature", "signature"))},
    [20] = {name = "Link flags", flags("link.", "drained", "loses_long_frames", "shared", "tunnel"),
            number("link.real_port", 2)},
    [21] = {name = "Abilities", number("mtu", 2), hex("key_print", 4)},
    [22] = {name = "Node flags", flags("record.", "takes_commands", "lacks_controller")},
    [23] = {name = "Node name", text("name", REST)},
    [24] = {name = "Node address", raw("address", REST)},
    [25] = {name = "Port", number("details.port", 2), flags("details.", "up", "edge", "drained"),
            number("details.problem", 1), number("details.mtu", 2), mac("details.mac"),
            text("details.name", COUNTED)},
    [26] = {name = "Attached device", number("device.port", 2), mac("device.id"), number("device.type", 2),
            number("device.source", 1, {"LLDP", "neighbour table"}), number("device.age", 4),
            text("device.name", COUNTED), text("device.port_name", COUNTED), number("device.n_addresses", 1),
            more = {raw("device.address", COUNTED)}, repeats = true},
}
-- What follows the stamp in the PDUs that have no other TLVs.
local bodies = {
    [9] = {number("fragment.offset", 2), number("fragment.size", 2), raw("fragment.data", REST)},
    [10] = {number("probe.mtu", 2)},
}
local routed_header = {number("parcel.kind", 1, ROUTED_KINDS), flags("parcel.", "climbs", "traced"),
                       number("parcel.hops_left", 2), number("parcel.n_ahead", 1), number("parcel.n_back", 1)}
local hops = {{number("parcel.ahead", 2)}, {number("parcel.back", 2)}}
local exchange = {mac("map.root"), hex("map.root_boot", 4), number("map.since", 8), number("map.until", 8),
                  number("map.has_more", 1)}
local segment_flags = flags("segment.", "opens", "closes", "wants_ack", "wants_resend", "chooses")
local controller = ProtoField.uint8("etdp.segment.controller", "controller", base.DEC, nil, 7)
table.insert(segment_flags, field(1, controller)[1])
local segment = {segment_flags, mac("segment.node"), hex("segment.stream", 8), number("segment.offset", 6),
                 number("segment.received", 6), number("segment.window", 4),
                 more = {raw("segment.data", REST)}}
local move = {mac("move.node"), hex("move.root_boot", 4), number("move.port", 2),
              more = {number("move.changes_root", 1)}}
local contents = {segment, move, exchange, exchange, segment}
local malformed = ProtoExpert.new("etdp.malformed", "Malformed", expert.group.MALFORMED,
                                  expert.severity.ERROR)
etdp.fields = fields
etdp.experts = {malformed}

-- Each of these returns where it stopped, and raises an error rather than pass `limit`.

local function add_fields(tree, bytes, at, limit, layout)
    for _, group in ipairs(layout) do
        local size = group.size == REST and limit - at or group.size
        if size == COUNTED then
            at, size = at + 1, bytes(at, 1):uint()
        end
        assert(at + size <= limit)
        for _, each in ipairs(size > 0 and group or {}) do
            tree:add(each, bytes(at, size))
        end
        at = at + size
    end
    while layout.more and at < limit do -- fields that need not be there
        at = add_fields(tree, bytes, at, limit, layout.more)
        if not layout.repeats then
            break
        end
    end
    return at
end

local function add_tlv(tree, bytes, at, limit)
    local kind, stop = bytes(at, 1):uint(), at + 2 + bytes(at + 1, 1):uint()
    local layout = tlvs[kind] or {name = "Unknown TLV"}
    assert(stop <= limit)
    local branch = tree:add(bytes(at, stop - at), layout.name)
    at = add_fields(branch, bytes, at, stop, tlv_header)
    if layout[1] == delay then -- which may be shorter
        layout = {{size = stop - at, delay[1]}}
    end
    add_fields(branch, bytes, at, stop, layout)
    return stop
end

local function add_tlvs(tree, bytes, at, limit)
    while at < limit do
        at = add_tlv(tree, bytes, at, limit)
    end
    return at
end

local function add_routed_message(tree, bytes, start, limit, columns)
    local at = add_fields(tree, bytes, start, limit, routed_header)
    local kind = bytes(start, 1):uint()
    columns.info:append(": " .. (ROUTED_KINDS[kind] or "unknown"))
    for way, hop in ipairs(hops) do
        for _ = 1, bytes(start + 3 + way, 1):uint() do
            at = add_fields(tree, bytes, at, limit, hop)
        end
    end
    at = add_fields(tree, bytes, at, limit, contents[kind] or {})
    if kind == MAP_REPLY then
        add_tlvs(tree, bytes, at, limit)
    end
end

local function add_frame(tree, bytes, columns)
    local at = add_fields(tree, bytes, 0, bytes:len(), header)
    local pdu, length = bytes(1, 1):uint(), bytes(2, 2):uint()
    columns.info = PDUS[pdu] or "unknown"
    assert(PDUS[pdu] and length > HEADER_SIZE and length <= bytes:len())
    at = add_fields(tree, bytes, at, length, pdu == TOPO_REQUEST and root or {})
    if pdu == ROUTED_MESSAGE then
        add_routed_message(tree, bytes, add_tlv(tree, bytes, at, length), length, columns)
    elseif bodies[pdu] then
        add_fields(tree, bytes, add_tlv(tree, bytes, at, length), length, bodies[pdu])
    else
        at = add_tlvs(tree, bytes, at, indicators[pdu] and length - 1 or length)
        add_fields(tree, bytes, at, length, indicators[pdu] or {})
    end
    if length < bytes:len() and bytes(length, 1):uint() ~= 0 then
        add_tlv(tree, bytes, length, bytes:len())
    end
end

function etdp.dissector(bytes, packet, parent)
    if bytes:len() == 0 or bytes(0, 1):uint() ~= PROTOCOL then
        return 0 -- other experiments share the EtherType
    end
    local tree = parent:add(etdp, bytes())
    packet.cols.protocol = "eTDP"
    if not pcall(add_frame, tree, bytes, packet.cols) then
        tree:add_proto_expert_info(malformed)
    end
    return bytes:len()
end

DissectorTable.get("ethertype"):add(0x88b5, etdp)

-- A tunnel carries whole frames.
DissectorTable.get("udp.port"):add(6653, Dissector.get("eth_withoutfcs"))

-- A copy of this file without its sibling still reads eTDP.
local folder = debug.getinfo(1, "S").source:match("^@?(.*[/\\])") or ""
local hddp = loadfile(folder .. "knit_hddp.lua")
if hddp then
    hddp()()
end
