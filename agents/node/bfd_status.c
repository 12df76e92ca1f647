#include "node/bfd_status.h"

#include "lib/log.h"

void bfd_status_log_failure(struct node_port *port, enum bfd_auth_failure failure,
                            const struct bfd_packet *packet)
{
    static const char *const causes[BFD_AUTH_FAILURES] = {
        [BFD_AUTH_UNSIGNED] = "it is not signed; give the peer the key, or add the line none to the key file",
        [BFD_AUTH_UNEXPECTED] = "it is signed, and the port has no keys; give them with --bfd-key-file",
        [BFD_AUTH_UNKNOWN_KEY] = "the key file has no such key; add it, and reload",
        [BFD_AUTH_WRONG_TYPE] = "its type of authentication is not the key file's; give both ends the same",
        [BFD_AUTH_WRONG_DIGEST] = "its digest is wrong; give both ends the same secret",
        [BFD_AUTH_OUT_OF_SEQUENCE] =
            "it is out of sequence, so it is late or replayed, or the peer has restarted",
    };
    char key[sizeof " with key 255"] = "";

    if (packet->auth.type != BFD_AUTH_NONE && packet->auth.type != BFD_AUTH_UNSUPPORTED)
        snprintf(key, sizeof key, " with key %u", packet->auth.key_id);
    LOG_WARNING("port %u (%s): dropped a BFD packet%s: %s", port->settings.number, port->settings.name, key,
                causes[failure]);
}

json_t *bfd_status_peer_key(const struct node_port *port)
{
    const struct bfd_auth_section *auth = &port->session.remote.auth;

    return port->has_session && auth->type != BFD_AUTH_NONE ? json_integer(auth->key_id) : json_null();
}
