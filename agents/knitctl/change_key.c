#include "knitctl/change_key.h"

#include <stdlib.h>
#include <string.h>

#include "lib/control_socket.h"
#include "protocols/etdp/etdp_key.h"

static json_t *seal(struct etdp_key *key, const char *secret)
{
    size_t size;
    uint8_t *sealed = etdp_key_seal(key, secret, &size);
    json_t *text = control_socket_hex(sealed, size);

    free(sealed);
    return text;
}

bool change_key_prepare(struct invocation *invocation, struct error *error)
{
    struct etdp_key *old = etdp_key_read(invocation->arguments[0], error);
    char *secret = old ? etdp_key_read_secret(invocation->arguments[1], error) : NULL;
    struct etdp_key *fresh = secret ? etdp_key_create(secret, strlen(secret)) : NULL;
    bool good = fresh;

    if (good) {
        json_object_set_new(invocation->request, "sealed", seal(old, secret));
        json_object_set_new(invocation->request, "proof", seal(fresh, secret));
    }
    etdp_key_forget_secret(secret);
    etdp_key_destroy(fresh);
    etdp_key_destroy(old);
    return good;
}
