/* TLS in which each side proves itself to the other with a certificate. */
#pragma once

#include <event2/bufferevent.h>

#include "lib/error.h"

/* Paths of PEM files, but for the last. */
struct tls_settings {
    char *private_key;
    char *certificate;
    char *ca_certificate;
    char *peer_name; /* that the peer's certificate must carry; NULL for any */
};

/* Whether the three files are named. */
bool tls_check_settings(const struct tls_settings *settings, struct error *error);

/* Whether they can be used. */
bool tls_check_files(const struct tls_settings *settings, struct error *error);
void tls_release_settings(struct tls_settings *settings);

struct tls;

struct tls *tls_create(const struct tls_settings *settings, struct error *error);

/* Its streams go on. */
void tls_destroy(struct tls *tls);

/* A stream on a connected socket, or if `fd` is -1 one that has yet to connect. */
struct bufferevent *tls_open_stream(const struct tls *tls, struct event_base *loop, int fd,
                                    bool was_accepted);

/* Before a stream connects: tells the server which name is wanted of it (SNI). That is the host's name, or
 * with an empty one the peer name. */
void tls_name_server(struct bufferevent *stream, const char *host);

/* Why TLS has failed on the stream, in text that lasts. NULL if it has not, or the stream is a plain one. */
const char *tls_failure(struct bufferevent *stream);
