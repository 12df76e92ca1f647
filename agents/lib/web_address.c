#include "lib/web_address.h"

#include <arpa/inet.h>
#include <string.h>

#include "lib/text.h"

static bool set_host(struct web_address *address, const char *host, size_t length)
{
    bool is_bracketed = length >= 2 && host[0] == '[' && host[length - 1] == ']';
    char bare[INET6_ADDRSTRLEN] = "";

    length -= is_bracketed ? 2 : 0;
    if (length >= sizeof bare)
        return false;
    memcpy(bare, host + is_bracketed, length);
    address->any.sa_family = is_bracketed ? AF_INET6 : AF_INET;
    address->size = is_bracketed ? sizeof address->v6 : sizeof address->v4;
    return is_bracketed ? inet_pton(AF_INET6, bare, &address->v6.sin6_addr) == 1
                        : inet_pton(AF_INET, bare, &address->v4.sin_addr) == 1;
}

bool web_address_parse(struct web_address *address, const char *text, struct error *error)
{
    const char *colon = strrchr(text, ':');
    const char *host = colon ? text : "127.0.0.1";
    size_t host_length = colon ? (size_t)(colon - text) : strlen(host);
    unsigned port;

    memset(address, 0, sizeof *address);
    if (!set_host(address, host, host_length))
        return ERROR_SET(error, "'%s' is not [ADDR:]PORT; write one such as 8080, 0.0.0.0:8080 or [::1]:8080",
                         text);
    if (!text_to_number(colon ? colon + 1 : text, 1, UINT16_MAX, &port, error))
        return ERROR_WRAP(error, "TCP port");
    if (address->any.sa_family == AF_INET6)
        address->v6.sin6_port = htons(port);
    else
        address->v4.sin_port = htons(port);
    snprintf(address->text, sizeof address->text, "%.*s:%u", (int)host_length, host, port);
    return true;
}

bool web_address_is_loopback(const struct web_address *address)
{
    const struct in6_addr *v6 = &address->v6.sin6_addr;

    if (address->any.sa_family == AF_INET)
        return ntohl(address->v4.sin_addr.s_addr) >> IN_CLASSA_NSHIFT == IN_LOOPBACKNET;
    return IN6_IS_ADDR_LOOPBACK(v6) || (IN6_IS_ADDR_V4MAPPED(v6) && v6->s6_addr[12] == IN_LOOPBACKNET);
}

bool web_address_is_beyond_dns(const char *host)
{
    struct web_address literal;

    return host && (strcasecmp(host, "localhost") == 0 || set_host(&literal, host, strlen(host)));
}
