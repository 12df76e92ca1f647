#include "lib/text.h"

#include <ctype.h>
#include <errno.h>
#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "lib/memory.h"

bool text_to_number(const char *text, unsigned min, unsigned max, unsigned *number, struct error *error)
{
    char *end;
    unsigned long long value = strtoull(text, &end, 10);

    if (!isdigit((unsigned char)*text) || *end || value < min || value > max)
        return ERROR_SET(error, "'%s' is not valid; give a number from %u to %u", text, min, max);
    *number = (unsigned)value;
    return true;
}

/* Damerau and Levenshtein's, by optimal string alignment. */
unsigned text_distance(const char *text, size_t length, const char *word)
{
    enum {
        LONGEST = 32
    };
    uint8_t cost[LONGEST + 1][LONGEST + 1] = {0};
    size_t n = MIN(length, LONGEST);
    size_t m = MIN(strlen(word), LONGEST);

    for (size_t i = 0; i <= n; i++) {
        for (size_t j = 0; j <= m; j++) {
            unsigned least = i + j;

            if (i > 0 && j > 0) {
                least = MIN(cost[i - 1][j], cost[i][j - 1]) + 1U;
                least =
                    MIN(least, cost[i - 1][j - 1] + (strncasecmp(text + i - 1, word + j - 1, 1) ? 1U : 0));
            }
            if (i > 1 && j > 1 && text[i - 1] == word[j - 2] && text[i - 2] == word[j - 1])
                least = MIN(least, cost[i - 2][j - 2] + 1U);
            cost[i][j] = least;
        }
    }
    return cost[n][m];
}

const char *text_after(const char *text, const char *prefix)
{
    size_t length = strlen(prefix);

    return strncmp(text, prefix, length) == 0 ? text + length : NULL;
}

uint8_t *text_to_bytes(const char *text, size_t *size)
{
    uint8_t *bytes = memory_zeroed(strlen(text) / 2 + 1);

    for (*size = 0; *(text += strspn(text, " :")); text += 2) {
        if (!isxdigit((unsigned char)text[0]) || !isxdigit((unsigned char)text[1])) {
            free(bytes);
            return NULL;
        }
        bytes[(*size)++] = (uint8_t)strtoul((char[]){text[0], text[1], '\0'}, NULL, 16);
    }
    return bytes;
}

FILE *text_builder_start(struct text_builder *builder)
{
    builder->stream = memory_checked(open_memstream(&builder->text, &builder->size));
    return builder->stream;
}

char *text_builder_finish(struct text_builder *builder)
{
    fclose(builder->stream);
    return memory_checked(builder->text);
}

static char *read_bytes(const char *path, size_t max_size, size_t *size, struct error *error)
{
    FILE *file = strcmp(path, "-") == 0 ? stdin : fopen(path, "re");
    char *bytes = memory_zeroed(max_size + 2);
    bool good;

    *size = file ? fread(bytes, 1, max_size + 1, file) : 0;
    if (!file || ferror(file))
        good =
            ERROR_SET(error, "cannot read %s: %s; check the path and its permissions", path, strerror(errno));
    else if (*size > max_size)
        good =
            ERROR_SET(error, "%s is longer than %zu bytes; check that it is the right file", path, max_size);
    else
        good = true;
    if (file && file != stdin)
        fclose(file);
    if (good)
        return bytes;
    free(bytes);
    return NULL;
}

/* Told by the byte-order mark, or else by the zero half of a first character that is ASCII. */
static const char *wide_encoding(const char *bytes, size_t size)
{
    if (size >= 4 && memcmp(bytes, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (size >= 4 && memcmp(bytes, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (size >= 2 && (memcmp(bytes, "\xff\xfe", 2) == 0 || (bytes[0] && !bytes[1])))
        return "UTF-16LE";
    if (size >= 2 && (memcmp(bytes, "\xfe\xff", 2) == 0 || (!bytes[0] && bytes[1])))
        return "UTF-16BE";
    return NULL;
}

/* Replaces the bytes with their UTF-8 form. */
static bool convert(const char *encoding, char **bytes, size_t *size)
{
    iconv_t converter = iconv_open("UTF-8", encoding);
    size_t in_left = *size;
    size_t out_left = 2 * *size;
    char *in = *bytes;
    char *text = memory_zeroed(out_left + 1);
    char *out = text;
    bool good = (intptr_t)converter != -1;

    if (good) {
        good = iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1;
        iconv_close(converter);
    }
    free(*bytes);
    *bytes = text;
    *size = out - text;
    return good;
}

static void normalise(char *text)
{
    const char *after_mark = text_after(text, "\xef\xbb\xbf");

    for (const char *in = after_mark ? after_mark : text; *in; in++) {
        if (*in != '\r')
            *text++ = *in;
        else if (in[1] != '\n')
            *text++ = '\n';
    }
    *text = '\0';
}

char *text_read_file(const char *path, size_t max_size, struct error *error)
{
    size_t size;
    char *text = read_bytes(path, max_size, &size, error);
    const char *encoding;

    if (!text)
        return NULL;
    encoding = wide_encoding(text, size);
    if ((encoding && !convert(encoding, &text, &size)) || strlen(text) != size) {
        error_format(error, "%s is not a text file; save it as UTF-8", path);
        free(text);
        return NULL;
    }
    normalise(text);
    return text;
}

void text_list_add(struct text_list *list, const char *text)
{
    list->items = memory_resize(list->items, (list->count + 2) * sizeof *list->items);
    list->items[list->count++] = memory_format("%s", text);
    list->items[list->count] = NULL;
}

void text_list_clear(struct text_list *list)
{
    for (unsigned i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
    *list = (struct text_list){0};
}
