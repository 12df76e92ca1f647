/* Where a web server listens, and under which names it may be asked. */
#pragma once

#include <netinet/in.h>

#include "lib/error.h"

struct web_address {
    socklen_t size; /* 0 if none was given */
    union {
        struct sockaddr any;
        struct sockaddr_in v4;
        struct sockaddr_in6 v6;
    };
    char text[INET6_ADDRSTRLEN + sizeof "[]:65535"]; /* as in a URL */
};

/* [ADDR:]PORT, with an IPv6 address in brackets. The default address is 127.0.0.1. */
bool web_address_parse(struct web_address *address, const char *text, struct error *error);

bool web_address_is_loopback(const struct web_address *address);

/* Whether a request's host, which has no port and may be NULL, is "localhost" or an IP address. Any other
 * name may be a foreign site's, which its DNS has pointed at loopback. */
bool web_address_is_beyond_dns(const char *host);
