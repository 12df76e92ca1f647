/* A read-only HTTP server, with bounds on what its clients can take. It answers one request on each
 * connection. On loopback it refuses host names, by which a foreign site's page could reach it. */
#pragma once

#include "lib/web_address.h"
#include "lib/web_guests.h"

struct web_server;

struct web_service {
    const char *option;  /* that asked for it, such as "--http" */
    const char *subject; /* what it shows, such as "the topology" */

    /* Answers a GET or a HEAD. */
    void (*serve)(void *context, struct evhttp_request *request, const char *path);
};

/* The service outlives the server. */
struct web_server *web_server_open(struct event_base *loop, const struct web_address *address,
                                   const struct web_service *service, void *context, struct error *error);
void web_server_close(struct web_server *server);

struct web_guests *web_server_guests(const struct web_server *server);

void web_server_add_header(struct evhttp_request *request, const char *name, const char *value);
bool web_server_wants_body(const struct evhttp_request *request);
void web_server_reply(struct evhttp_request *request, int status, const char *type, const void *body,
                      size_t size);
void web_server_refuse(struct evhttp_request *request, int status, const char *line);
