#include "lib/dialer.h"

#include <event2/dns.h>

#include "lib/memory.h"

/* The stream reports a name that cannot be resolved. */
static void log_nothing(int is_warning, const char *text)
{
}

void dialer_init(struct dialer *dialer, struct event_base *loop, const struct target *target)
{
    *dialer = (struct dialer){target};
    if (!target->host[0])
        return;
    evdns_set_log_fn(log_nothing);
    dialer->resolver = memory_checked(evdns_base_new(loop, EVDNS_BASE_DISABLE_WHEN_INACTIVE));
    evdns_base_resolv_conf_parse(dialer->resolver, DNS_OPTIONS_ALL, "/etc/resolv.conf");
}

void dialer_release(struct dialer *dialer)
{
    if (dialer->resolver)
        evdns_base_free(dialer->resolver, 0);
}

bool dialer_connect(const struct dialer *dialer, struct bufferevent *stream)
{
    const struct target *target = dialer->target;

    if (dialer->resolver)
        return bufferevent_socket_connect_hostname(stream, dialer->resolver, AF_UNSPEC, target->host,
                                                   target->port) == 0;
    return bufferevent_socket_connect(stream, &target->address.any, (int)target->address_size) == 0;
}
