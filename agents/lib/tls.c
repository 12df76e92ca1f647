#include "lib/tls.h"

#include <event2/bufferevent_ssl.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <string.h>

#include "lib/memory.h"

struct tls {
    SSL_CTX *context;
};

static bool refuse_file(const char *what, const char *path, struct error *error)
{
    unsigned long first = ERR_peek_error();
    const char *cause =
        ERR_SYSTEM_ERROR(first) ? strerror(ERR_GET_REASON(first)) : ERR_reason_error_string(first);

    ERR_clear_error();
    return ERROR_SET(error, "cannot use %s as the %s: %s; give a PEM file without a passphrase", path, what,
                     cause ? cause : "it has none");
}

/* Or OpenSSL would ask the terminal. */
static int give_no_passphrase(char *buffer, int size, int is_for_writing, void *context)
{
    return 0;
}

/* OpenSSL takes a wanted name that starts with a dot for all the names below it. */
static int check_whole_name(int is_good, X509_STORE_CTX *store)
{
    X509_VERIFY_PARAM *checks = X509_STORE_CTX_get0_param(store);
    const char *wanted = X509_VERIFY_PARAM_get0_host(checks, 0);
    const char *found = X509_VERIFY_PARAM_get0_peername(checks);

    if (!is_good || !wanted || wanted[0] != '.' || !found || strcasecmp(wanted, found) == 0)
        return is_good;
    X509_STORE_CTX_set_error(store, X509_V_ERR_HOSTNAME_MISMATCH);
    return 0;
}

/* Neither certificates nor SNI have the dot that ends an absolute name. */
static int length_without_root(const char *name)
{
    int length = (int)strlen(name);

    return length > 1 && name[length - 1] == '.' ? length - 1 : length;
}

static bool configure(SSL_CTX *context, const struct tls_settings *settings, struct error *error)
{
    X509_VERIFY_PARAM *checks = SSL_CTX_get0_param(context);
    const char *name = settings->peer_name;

    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET | SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_default_passwd_cb(context, give_no_passphrase);
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, check_whole_name);
    X509_VERIFY_PARAM_set_flags(checks, X509_V_FLAG_PARTIAL_CHAIN); /* the CA need not be a root */
    if (SSL_CTX_use_PrivateKey_file(context, settings->private_key, SSL_FILETYPE_PEM) != 1)
        return refuse_file("private key", settings->private_key, error);
    if (SSL_CTX_use_certificate_chain_file(context, settings->certificate) != 1)
        return refuse_file("certificate", settings->certificate, error);
    if (SSL_CTX_check_private_key(context) != 1)
        return ERROR_SET(error, "%s is not the key of %s; give the pair that belong together",
                         settings->private_key, settings->certificate);
    if (SSL_CTX_load_verify_file(context, settings->ca_certificate) != 1)
        return refuse_file("CA certificate", settings->ca_certificate, error);
    if (name && X509_VERIFY_PARAM_set1_ip_asc(checks, name) != 1 &&
        X509_VERIFY_PARAM_set1_host(checks, name, length_without_root(name)) != 1)
        return ERROR_SET(error, "'%s' cannot name a peer; give a host name or an IP address", name);
    ERR_clear_error();
    return true;
}

struct tls *tls_create(const struct tls_settings *settings, struct error *error)
{
    struct tls *tls = memory_zeroed(sizeof *tls);

    tls->context = memory_checked(SSL_CTX_new(TLS_method()));
    if (configure(tls->context, settings, error))
        return tls;
    tls_destroy(tls);
    return NULL;
}

void tls_destroy(struct tls *tls)
{
    SSL_CTX_free(tls->context);
    free(tls);
}

struct bufferevent *tls_open_stream(const struct tls *tls, struct event_base *loop, int fd, bool was_accepted)
{
    struct bufferevent *stream = memory_checked(bufferevent_openssl_socket_new(
        loop, fd, memory_checked(SSL_new(tls->context)),
        was_accepted ? BUFFEREVENT_SSL_ACCEPTING : BUFFEREVENT_SSL_CONNECTING, BEV_OPT_CLOSE_ON_FREE));

    bufferevent_openssl_set_allow_dirty_shutdown(stream, 1); /* OpenFlow frames its own messages */
    return stream;
}

void tls_name_server(struct bufferevent *stream, const char *host)
{
    SSL *session = bufferevent_openssl_get_ssl(stream);
    const char *name = host[0] ? host : X509_VERIFY_PARAM_get0_host(SSL_get0_param(session), 0);
    char *relative;

    if (!name || name[0] == '.')
        return;
    relative = memory_format("%.*s", length_without_root(name), name);
    if (SSL_set_tlsext_host_name(session, relative) != 1)
        ERR_clear_error(); /* it is longer than any host's name */
    free(relative);
}

const char *tls_failure(struct bufferevent *stream)
{
    const SSL *session = bufferevent_openssl_get_ssl(stream);
    const char *cause = NULL;

    if (!session)
        return NULL;
    if (SSL_get_verify_result(session) != X509_V_OK)
        return X509_verify_cert_error_string(SSL_get_verify_result(session));
    for (unsigned long code; (code = bufferevent_get_openssl_error(stream));) {
        if (ERR_GET_LIB(code) == ERR_LIB_SSL)
            cause = ERR_reason_error_string(code);
    }
    return cause;
}

bool tls_check_settings(const struct tls_settings *settings, struct error *error)
{
    return (settings->private_key && settings->certificate && settings->ca_certificate) ||
           ERROR_SET(error, "ssl: and pssl: need keys; give --private-key, --certificate and --ca-cert");
}

bool tls_check_files(const struct tls_settings *settings, struct error *error)
{
    struct tls *tls = tls_create(settings, error);

    if (!tls)
        return false;
    tls_destroy(tls);
    return true;
}

void tls_release_settings(struct tls_settings *settings)
{
    free(settings->private_key);
    free(settings->certificate);
    free(settings->ca_certificate);
    free(settings->peer_name);
}
