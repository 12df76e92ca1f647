#include "lib/target.h"

#include <ctype.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>

#include "lib/text.h"

bool target_from_path(struct target *target, const char *path, struct error *error)
{
    size_t length = strlen(path);
    size_t room = sizeof target->address.local.sun_path;

    if (length == 0 || length >= room)
        return ERROR_SET(error, "'%s' cannot name a socket; use a path of 1 to %zu bytes", path, room - 1);
    *target =
        (struct target){.address.local.sun_family = AF_UNIX, .address_size = sizeof(struct sockaddr_un)};
    memcpy(target->address.local.sun_path, path, length);
    memcpy(target->text, path, length);
    return true;
}

/* Copies one colon-separated part, without its brackets. Returns where the next starts, or NULL. */
static const char *take_part(const char *text, char *part, size_t room)
{
    bool bracketed = *text == '[';
    const char *start = text + bracketed;
    size_t length = strcspn(start, bracketed ? "]" : ":");
    const char *end = start + length;

    if (length >= room || (bracketed && *end++ != ']'))
        return NULL;
    memcpy(part, start, length);
    part[length] = '\0';
    if (*end == ':')
        return end + 1;
    return *end ? NULL : end;
}

static bool set_numeric_address(struct target *target, const char *host)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;
    char service[8];

    snprintf(service, sizeof service, "%u", target->port);
    if (getaddrinfo(host, service, &hints, &found) != 0)
        return false;
    memcpy(&target->address, found->ai_addr, found->ai_addrlen);
    target->address_size = found->ai_addrlen;
    freeaddrinfo(found);
    return true;
}

static bool is_host_name(const char *host)
{
    bool has_letter = false;

    for (const unsigned char *c = (const unsigned char *)host; *c; c++) {
        if (!isalnum(*c) && !strchr("-._", *c))
            return false;
        has_letter |= isalpha(*c) != 0;
    }
    return has_letter;
}

static bool parse_inet(struct target *target, const char *text, bool passive, struct error *error)
{
    char parts[2][sizeof target->host];
    const char *host = parts[passive];
    const char *port_text = parts[!passive];
    const char *rest = take_part(text, parts[0], sizeof parts[0]);
    unsigned port = TARGET_DEFAULT_PORT;

    rest = rest ? take_part(rest, parts[1], sizeof parts[1]) : NULL;
    if (!rest || *rest || (!passive && !*host))
        return ERROR_SET(error, "'%s' is not an address; write %s, with an IPv6 address in [brackets]", text,
                         passive ? "ptcp:PORT[:ADDR]" : "tcp:HOST[:PORT]");
    if (*port_text && !text_to_number(port_text, 1, UINT16_MAX, &port, error))
        return ERROR_WRAP(error, "TCP port");
    *target = (struct target){.port = (uint16_t)port};
    if (set_numeric_address(target, *host ? host : "127.0.0.1"))
        return true;
    if (passive || !is_host_name(host))
        return ERROR_SET(error, "'%s' is not an IP address; write one such as 127.0.0.1 or [::1]", host);
    memcpy(target->host, host, strlen(host));
    return true;
}

bool target_parse(struct target *target, const char *text, struct error *error)
{
    bool passive = *text == 'p';
    const char *secure = text_after(text + passive, "ssl:");
    const char *inet = secure ? secure : text_after(text + passive, "tcp:");
    const char *path = text_after(text + passive, "unix:");

    if (!inet && !path)
        return ERROR_SET(error,
                         "'%s' is not a target; write tcp:HOST[:PORT], unix:PATH, ptcp:PORT[:ADDR] or "
                         "punix:PATH, or ssl: or pssl: for TLS",
                         text);
    if (!(inet ? parse_inet(target, inet, passive, error) : target_from_path(target, path, error)))
        return false;
    target->passive = passive;
    target->uses_tls = secure;
    snprintf(target->text, sizeof target->text, "%s", text);
    return true;
}
