#include "lib/escape.h"

#include <stdbool.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>

#include <knit/util.h>

/* The size of the character of several bytes that starts here, or 0 if there is none (RFC 3629, 3). */
static size_t decode(const unsigned char *bytes, uint32_t *character)
{
    static const uint32_t least[] = {[2] = 0x80, [3] = 0x800, [4] = 0x10000};
    size_t size = bytes[0] >= 0xf0 ? 4 : bytes[0] >= 0xe0 ? 3 : 2;

    if (bytes[0] < 0xc0 || bytes[0] >= 0xf8)
        return 0;
    *character = bytes[0] & 0x7f >> size;
    for (size_t i = 1; i < size; i++) {
        if ((bytes[i] & 0xc0) != 0x80)
            return 0;
        *character = *character << 6 | (bytes[i] & 0x3f);
    }
    if (*character < least[size] || *character > 0x10ffff || (*character >= 0xd800 && *character <= 0xdfff))
        return 0;
    return size;
}

static bool is_control(uint32_t character)
{
    static const struct {
        uint32_t first;
        uint32_t last;
    } ranges[] = {
        {0x0080, 0x009f}, /* C1 */
        {0x061c, 0x061c}, /* the Arabic letter mark */
        {0x200e, 0x200f}, /* the left-to-right and right-to-left marks */
        {0x2028, 0x202e}, /* the line and paragraph separators, embeddings and overrides */
        {0x2066, 0x2069}, /* isolates */
    };

    for (size_t i = 0; i < ARRAY_SIZE(ranges); i++) {
        if (character >= ranges[i].first && character <= ranges[i].last)
            return true;
    }
    return false;
}

void escape_text(char *escaped, const char *text)
{
    size_t size;

    for (const unsigned char *at = (const unsigned char *)text; *at; at += MAX(size, 1)) {
        uint32_t character = *at;

        size = *at >= ' ' && *at <= '~' ? 1 : decode(at, &character);
        if (size == 0)
            escaped += snprintf(escaped, sizeof "\\xNN", "\\x%02x", *at);
        else if (is_control(character))
            escaped += snprintf(escaped, sizeof "\\uNNNN", "\\u%04x", (uint16_t)character);
        else
            escaped = mempcpy(escaped, at, size);
    }
    *escaped = '\0';
}
