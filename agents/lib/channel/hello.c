#include "lib/channel/hello.h"

#include <limits.h>
#include <stdio.h>

#include <knit/util.h>

uint8_t hello_highest_version(unsigned versions)
{
    return CHAR_BIT * sizeof versions - 1 - __builtin_clz(versions);
}

void hello_write(struct writer *writer, unsigned offered)
{
    write_header(writer, hello_highest_version(offered), OFPT_HELLO, 0);
    if (hello_highest_version(offered) >= OFP_VERSION_1_3) {
        size_t start = write_tlv_start(writer, OFPHET_VERSIONBITMAP);

        write_u32(writer, offered);
        write_tlv_end(writer, start);
    }
}

/* OpenFlow 1.3.5, 6.3.1: by the bitmaps if both sent one, else the lower of the two versions. */
unsigned hello_read(unsigned offered, uint8_t version, struct reader elements)
{
    const uint8_t highest = hello_highest_version(offered);

    while (elements.left > 0 && highest >= OFP_VERSION_1_3) {
        uint16_t type = read_u16(&elements);
        uint16_t length = read_u16(&elements);

        if (length < 4)
            break;
        if (type == OFPHET_VERSIONBITMAP && length >= 8 && elements.left >= 4)
            return read_u32(&elements) & offered;
        read_bytes(&elements, roundup(length, OFP_ALIGNMENT) - 4);
    }
    return 1U << MIN(version, highest) & offered;
}

void hello_describe_mismatch(unsigned offered, struct error *cause)
{
    char list[32] = "";

    for (unsigned left = offered, used = 0; left; left &= left - 1)
        used += snprintf(list + used, sizeof list - used, "%s%s", used ? ", " : "",
                         wire_version_name(__builtin_ctz(left)));
    error_format(cause, "Knit speaks only OpenFlow %s here, which the peer does not offer", list);
}
