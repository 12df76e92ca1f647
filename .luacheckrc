max_line_length = 110
read_globals = {"Dissector", "DissectorTable", "ENC_UTF_8", "Proto", "ProtoExpert", "ProtoField", "base", "expert"}
