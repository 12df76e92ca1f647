#include "lib/web_server.h"

#include <errno.h>
#include <event2/buffer.h>
#include <event2/listener.h>
#include <string.h>

#include "lib/log.h"
#include "lib/memory.h"
#include "lib/timer.h"

#define MAX_HEADERS_SIZE 16384 /* a browser sends the cookies of every other service on localhost */
#define MAX_BODY_SIZE 1024
#define PAUSE_MS 250

#define STATUS_FORBIDDEN 403

struct web_server {
    LIST_ENTRY(web_server) siblings;
    const struct web_service *service;
    void *context;
    struct evhttp *http;
    struct evhttp_bound_socket *socket;
    struct event *resume;
    struct web_guests *guests;
    bool is_on_loopback;
};

/* evhttp takes the context of a listener's callbacks for itself. */
static LIST_HEAD(, web_server) servers;

static const char *const common_headers[][2] = {
    /* With trusted types and no policy for them, the browser refuses to make markup of any string. */
    {"Content-Security-Policy",
     "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; "
     "base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; "
     "trusted-types 'none'"},
    {"X-Content-Type-Options", "nosniff"},
    {"Cross-Origin-Resource-Policy", "same-origin"},
    {"Cache-Control", "no-store"},
    {"Allow", "GET, HEAD"},
    {"Connection", "close"},
};

void web_server_add_header(struct evhttp_request *request, const char *name, const char *value)
{
    evhttp_add_header(evhttp_request_get_output_headers(request), name, value);
}

bool web_server_wants_body(const struct evhttp_request *request)
{
    return evhttp_request_get_command(request) != EVHTTP_REQ_HEAD;
}

void web_server_reply(struct evhttp_request *request, int status, const char *type, const void *body,
                      size_t size)
{
    char length[24];

    snprintf(length, sizeof length, "%zu", size);
    web_server_add_header(request, "Content-Type", type);
    web_server_add_header(request, "Content-Length", length);
    if (web_server_wants_body(request))
        evbuffer_add(evhttp_request_get_output_buffer(request), body, size);
    evhttp_send_reply(request, status, NULL, NULL);
}

void web_server_refuse(struct evhttp_request *request, int status, const char *line)
{
    web_server_reply(request, status, "text/plain; charset=utf-8", line, strlen(line));
}

static void on_request(struct evhttp_request *request, void *context)
{
    const struct web_server *server = context;
    const struct evhttp_uri *uri = evhttp_request_get_evhttp_uri(request);
    const char *path = uri && evhttp_uri_get_path(uri) ? evhttp_uri_get_path(uri) : "";

    for (size_t i = 0; i < ARRAY_SIZE(common_headers); i++)
        web_server_add_header(request, common_headers[i][0], common_headers[i][1]);
    if (!(evhttp_request_get_command(request) & (EVHTTP_REQ_GET | EVHTTP_REQ_HEAD)))
        web_server_refuse(request, HTTP_BADMETHOD, "this server is read-only; use GET or HEAD\n");
    else if (server->is_on_loopback && !web_address_is_beyond_dns(evhttp_request_get_host(request)))
        web_server_refuse(request, STATUS_FORBIDDEN,
                          "this server is on loopback; call it localhost or by its address\n");
    else
        server->service->serve(server->context, request, path);
}

static void on_resume(int fd, short events, void *listener)
{
    evconnlistener_enable(listener);
}

/* Without a pause, a process that is out of descriptors would spin on the waiting connection. */
static void on_accept_failure(struct evconnlistener *listener, void *http)
{
    const struct web_server *server = LIST_FIRST(&servers);

    while (server->http != http)
        server = LIST_NEXT(server, siblings);
    LOG_WARNING("%s: cannot accept: %s", server->service->option, strerror(errno));
    evconnlistener_disable(listener);
    timer_restart(server->resume, PAUSE_MS);
}

struct web_server *web_server_open(struct event_base *loop, const struct web_address *address,
                                   const struct web_service *service, void *context, struct error *error)
{
    unsigned flags = LEV_OPT_CLOSE_ON_FREE | LEV_OPT_CLOSE_ON_EXEC | LEV_OPT_REUSEABLE;
    struct evconnlistener *listener =
        evconnlistener_new_bind(loop, NULL, NULL, flags, SOMAXCONN, &address->any, (int)address->size);
    struct web_server *server;

    if (!listener) {
        error_format(error, "%s: cannot listen on %s: %s; choose another %s", service->option, address->text,
                     strerror(errno), errno == EADDRINUSE || errno == EACCES ? "port" : "address");
        return NULL;
    }
    server = memory_zeroed(sizeof *server);
    server->service = service;
    server->context = context;
    server->is_on_loopback = web_address_is_loopback(address);
    server->http = memory_checked(evhttp_new(loop));
    server->resume = memory_checked(evtimer_new(loop, on_resume, listener));
    server->guests = web_guests_create(loop, server->http);
    LIST_INSERT_HEAD(&servers, server, siblings);
    evconnlistener_set_error_cb(listener, on_accept_failure);
    evhttp_set_allowed_methods(server->http, UINT16_MAX); /* to refuse the others with a reason */
    evhttp_set_max_headers_size(server->http, MAX_HEADERS_SIZE);
    evhttp_set_max_body_size(server->http, MAX_BODY_SIZE);
    evhttp_set_gencb(server->http, on_request, server);
    server->socket = memory_checked(evhttp_bind_listener(server->http, listener));
    if (!server->is_on_loopback)
        LOG_WARNING("anyone who can reach %s can read %s", address->text, service->subject);
    return server;
}

void web_server_close(struct web_server *server)
{
    LIST_REMOVE(server, siblings);
    event_free(server->resume);
    evhttp_del_accept_socket(server->http, server->socket);
    evhttp_free(server->http);
    web_guests_destroy(server->guests);
    free(server);
}

struct web_guests *web_server_guests(const struct web_server *server)
{
    return server->guests;
}
