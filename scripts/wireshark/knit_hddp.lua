-- HDDP for Wireshark. It only returns the function that knit.lua calls to register it, so both files can lie
-- in the plugins folder, where Wireshark runs each.

local REPLY, HEADER_SIZE, DEVICE_SIZE, ARRAY_LENGTH, MAGIC = 2, 4, 18, 31, 0x4b6e6974
local OPCODES = {"request", "reply", "hello"}
local TYPES = {"switch", "bridge", "sensor", [256] = "gateway", [257] = "host"}
local NOTES = {"parent", "heard", "description", "loss", "details", "attached", "signature"}
local SOURCES = {"lldp", "neighbour-table"}

local fields = {}

-- Each is known by its name in a filter, less "hddp.".
local function define(make, name, ...)
    fields[name] = make("hddp." .. name, name:match("[^.]*$"), ...)
end

local function define_fields()
    define(ProtoField.uint16, "opcode", base.DEC, OPCODES)
    define(ProtoField.uint16, "device.type", base.DEC, TYPES)
    define(ProtoField.uint8, "note.type", base.DEC, NOTES)
    define(ProtoField.bytes, "note.value")
    define(ProtoField.string, "form")
    define(ProtoField.uint16, "attached.type", base.DEC, TYPES)
    define(ProtoField.uint8, "attached.found_by", base.DEC, SOURCES)
    define(ProtoField.uint64, "signature.asked_at_ms")
    define(ProtoField.bytes, "signature.digest")
    for _, name in ipairs({"description.name", "details.port_name", "attached.name", "attached.port_name"}) do
        define(ProtoField.string, name, base.UNICODE)
    end
    for _, note in ipairs({"details", "attached"}) do
        define(ProtoField.uint64, note .. ".id", base.HEX)
        define(ProtoField.uint32, note .. ".port")
        define(ProtoField.ipv4, note .. ".ipv4")
        define(ProtoField.ipv6, note .. ".ipv6")
    end
    for name, mask in pairs({sealed = 0x80, changed = 0x40, answer = 0x20}) do
        define(ProtoField.bool, "trailer." .. name, 8, nil, mask)
    end
    for _, name in ipairs({"trailer.asker", "parent", "heard", "attached.mac"}) do
        define(ProtoField.ether, name)
    end
    for _, name in ipairs({"device.id", "description.id", "loss.id", "loss.neighbour"}) do
        define(ProtoField.uint64, name, base.HEX)
    end
    for _, name in ipairs({"count", "device.in_port", "device.out_port", "trailer.round", "trailer.period_ms",
                           "trailer.hops", "note.length", "description.radio", "loss.port",
                           "details.n_attached", "attached.age_ms"}) do
        define(ProtoField.uint32, name)
    end
end

-- Reads in order, and raises an error rather than pass `limit`.
local function cursor(bytes, at, limit)
    local self = {}
    function self.left()
        return limit - at
    end
    function self.peek(size)
        assert(size <= self.left())
        return bytes(at, size)
    end
    function self.take(size)
        local range = self.peek(size)
        at = at + size
        return range
    end
    function self.add(tree, name, size)
        local range = self.take(size)
        tree:add(fields[name], range)
        return range
    end
    function self.part(size)
        assert(size <= self.left())
        at = at + size
        return cursor(bytes, at - size, at)
    end
    return self
end

-- 31 tuples are as long as the arrays, but only the arrays start with a run of types and then zeros.
local function has_arrays(frame, n_listed)
    if frame.left() < ARRAY_LENGTH * DEVICE_SIZE then
        return false
    end
    local types, run, is_over = frame.peek(2 * ARRAY_LENGTH), 0, false
    for i = 0, ARRAY_LENGTH - 1 do
        if types:range(2 * i, 2):uint() == 0 then
            is_over = true
        elseif is_over then
            return false
        else
            run = run + 1
        end
    end
    return run >= n_listed
end

local function add_devices(tree, frame, n_listed)
    local is_arrays = has_arrays(frame, n_listed)
    local list = frame.take(DEVICE_SIZE * (is_arrays and ARRAY_LENGTH or n_listed))
    tree:add(fields.form, list, is_arrays and "arrays" or "tuples"):set_generated()
    for i = 0, n_listed - 1 do
        local span = is_arrays and list or list:range(i * DEVICE_SIZE, DEVICE_SIZE)
        local branch = tree:add(span, "Device " .. i + 1)
        local function add(name, before, size)
            local at = is_arrays and before * ARRAY_LENGTH + i * size or before + i * DEVICE_SIZE
            branch:add(fields["device." .. name], list:range(at, size))
            return list:range(at, size)
        end
        assert(add("type", 0, 2):uint() ~= 0)
        add("id", 2, 8)
        add("in_port", 10, 4)
        add("out_port", 14, 4)
    end
end

local add_note = {}

function add_note.parent(tree, value)
    value.add(tree, "parent", 6)
end

function add_note.heard(tree, value)
    while value.left() > 0 do
        value.add(tree, "heard", 6)
    end
end

function add_note.description(tree, value)
    value.add(tree, "description.id", 8)
    for _ = 1, value.take(1):uint() do
        value.add(tree, "description.radio", 2)
    end
    if value.left() > 0 then
        tree:add_packet_field(fields["description.name"], value.take(value.left()), ENC_UTF_8)
    end
end

function add_note.loss(tree, value)
    value.add(tree, "loss.id", 8)
    value.add(tree, "loss.port", 4)
    if value.left() > 0 then
        value.add(tree, "loss.neighbour", 8)
    end
end

local function add_addresses(tree, value, note)
    for _ = 1, value.take(1):uint() do
        local size = value.take(1):uint()
        if size == 4 or size == 16 then
            value.add(tree, note .. (size == 4 and ".ipv4" or ".ipv6"), size)
        else
            value.part(size)
        end
    end
end

local function add_counted_text(tree, value, name)
    local size = value.take(1):uint()
    if size > 0 then
        tree:add_packet_field(fields[name], value.take(size), ENC_UTF_8)
    end
end

function add_note.details(tree, value)
    value.add(tree, "details.id", 8)
    value.add(tree, "details.n_attached", 2)
    add_addresses(tree, value, "details")
    while value.left() > 0 do
        value.add(tree, "details.port", 2)
        add_counted_text(tree, value, "details.port_name")
    end
end

function add_note.attached(tree, value)
    value.add(tree, "attached.id", 8)
    value.add(tree, "attached.port", 2)
    value.add(tree, "attached.mac", 6)
    value.add(tree, "attached.type", 2)
    value.add(tree, "attached.found_by", 1)
    value.add(tree, "attached.age_ms", 4)
    add_addresses(tree, value, "attached")
    add_counted_text(tree, value, "attached.name")
    add_counted_text(tree, value, "attached.port_name")
end

function add_note.signature(tree, value)
    value.add(tree, "signature.asked_at_ms", 8)
    value.add(tree, "signature.digest", 16)
end

function add_note.unknown(tree, value)
    if value.left() > 0 then
        value.add(tree, "note.value", value.left())
    end
end

local function add_trailer(parent, frame)
    local tree = parent:add(frame.peek(frame.left()), "Knit's trailer")
    local flags = frame.take(5):range(4, 1)
    for _, name in ipairs({"sealed", "changed", "answer"}) do
        tree:add(fields["trailer." .. name], flags)
    end
    frame.add(tree, "trailer.asker", 6)
    frame.add(tree, "trailer.round", 4)
    frame.add(tree, "trailer.period_ms", 4)
    frame.add(tree, "trailer.hops", 2)
    while frame.left() > 0 and frame.peek(1):uint() ~= 0 do
        local name, size = NOTES[frame.peek(1):uint()] or "unknown", frame.peek(3):range(1, 2):uint()
        local branch = tree:add(frame.peek(3 + size), "Note:", name)
        frame.add(branch, "note.type", 1)
        frame.add(branch, "note.length", 2)
        add_note[name](branch, frame.part(size))
    end
end

local function add_frame(tree, frame, columns)
    assert(frame.left() >= HEADER_SIZE)
    local opcode, count = frame.add(tree, "opcode", 2):uint(), frame.add(tree, "count", 2):uint()
    columns.info = (OPCODES[opcode] or "unknown") .. ", count " .. count
    assert(OPCODES[opcode] and count > 0)
    add_devices(tree, frame, opcode == REPLY and count or 1)
    if frame.left() >= 4 and frame.peek(4):uint() == MAGIC then
        add_trailer(tree, frame)
    end
end

return function()
    local hddp = Proto("hddp", "Hybrid Domain Discovery Protocol")
    local fault = ProtoExpert.new("hddp.malformed", "Malformed", expert.group.MALFORMED,
                                  expert.severity.ERROR)
    define_fields()
    hddp.fields, hddp.experts = fields, {fault}

    function hddp.dissector(bytes, packet, parent)
        packet.cols.protocol = "HDDP"
        local tree = parent:add(hddp, bytes())
        local is_sound = pcall(add_frame, tree, cursor(bytes, 0, bytes:len()), packet.cols)
        if not is_sound then
            tree:add_proto_expert_info(fault)
        end
    end

    DissectorTable.get("ethertype"):add(0xffaa, hddp)
end
