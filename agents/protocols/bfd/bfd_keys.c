#include "protocols/bfd/bfd_keys.h"

#include <stdlib.h>
#include <string.h>

#include "lib/text.h"

#define BLANKS " \t"

const struct bfd_key *bfd_keys_find(const struct bfd_keys *keys, bool is_signed, uint8_t id)
{
    for (const struct bfd_key *key = keys->items; key < keys->items + keys->count; key++) {
        if (key->type == BFD_AUTH_NONE ? !is_signed : is_signed && key->id == id)
            return key;
    }
    return NULL;
}

/* Leaves `*rest` at the next word. */
static const char *take_word(char **rest)
{
    char *word = *rest;
    char *end = word + strcspn(word, BLANKS);

    *rest = end + strspn(end, BLANKS);
    *end = '\0';
    return word;
}

static bool parse_secret(const char *text, struct bfd_key *key, struct error *error)
{
    const char *digits = text_after(text, "hex:");
    size_t size = strlen(text);
    uint8_t *bytes = digits ? text_to_bytes(digits, &size) : NULL;
    bool fits = size > 0 && size <= sizeof key->secret;

    if (digits && !bytes)
        return ERROR_SET(error, "the secret is not hexadecimal; give two digits for each byte after hex:");
    if (fits)
        memcpy(key->secret, bytes ? (const void *)bytes : text, size);
    if (bytes)
        explicit_bzero(bytes, size);
    free(bytes);
    return fits ||
           ERROR_SET(
               error,
               "the secret has %zu bytes; give 1 to %d, such as hex: and the output of openssl rand -hex 20",
               size, BFD_DIGEST_SIZE);
}

static bool parse_key(char *line, struct bfd_key *key, struct error *error)
{
    const char *type;
    unsigned id;

    if (strcasecmp(line, "none") == 0)
        return true;
    if (!text_to_number(take_word(&line), 0, UINT8_MAX, &id, error))
        return ERROR_SET(error,
                         "it does not start with a key ID from 0 to 255; write ID TYPE SECRET, or none");
    key->id = id;
    type = take_word(&line);
    if (strcasecmp(type, "keyed-sha1") == 0)
        key->type = BFD_AUTH_KEYED_SHA1;
    else if (strcasecmp(type, "meticulous-sha1") == 0)
        key->type = BFD_AUTH_METICULOUS_SHA1;
    else
        return ERROR_SET(error, "the key ID is not followed by a type; give keyed-sha1 or meticulous-sha1");
    return parse_secret(line, key, error);
}

static bool add_line(char *line, struct bfd_keys *keys, struct error *error)
{
    struct bfd_key *key = &keys->items[keys->count];

    line += strspn(line, BLANKS);
    for (size_t size = strlen(line); size > 0 && strchr(BLANKS, line[size - 1]);)
        line[--size] = '\0';
    if (!*line || *line == '#')
        return true;
    if (keys->count == BFD_MAX_KEYS)
        return ERROR_SET(error, "there are too many keys; keep at most %d", BFD_MAX_KEYS);
    if (!parse_key(line, key, error))
        return false;
    if (bfd_keys_find(keys, key->type != BFD_AUTH_NONE, key->id))
        return ERROR_SET(error, "it repeats a key ID, or none; give each once");
    keys->count++;
    return true;
}

bool bfd_keys_parse(char *text, struct bfd_keys *keys, struct error *error)
{
    *keys = (struct bfd_keys){0};
    for (unsigned number = 1; text; number++) {
        if (!add_line(strsep(&text, "\n"), keys, error))
            return ERROR_WRAP(error, "line %u", number);
    }
    return keys->count > 0 ||
           ERROR_SET(error, "there is no key in it; write a line such as 1 meticulous-sha1 SECRET");
}
