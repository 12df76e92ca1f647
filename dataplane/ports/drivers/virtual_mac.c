#include "ports/drivers/virtual_mac.h"

#include <nettle/sha2.h>
#include <rte_ether.h>
#include <rte_kvargs.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/utsname.h>
#include <unistd.h>

#include <knit/bytes.h>

#include "lib/memory.h"
#include "lib/text.h"

#define MAX_MACHINE_ID_SIZE 64

/* What goes into the digest must never change, or switches get new datapath IDs. */
static void add_text(struct sha256_ctx *digest, const char *text)
{
    sha256_update(digest, strlen(text) + 1, (const uint8_t *)text);
}

/* Clones of a machine, and containers of one image, may have only their host names to differ in. */
static void add_machine(struct sha256_ctx *digest)
{
    struct error ignored;
    char *id = text_read_file("/etc/machine-id", MAX_MACHINE_ID_SIZE, &ignored);
    struct utsname names = {0};

    uname(&names);
    add_text(digest, id ? id : "");
    add_text(digest, names.nodename);
    free(id);
}

/* The first namespace has the same cookie after each boot. Before Linux 5.14 there is only the inode. */
static void add_network_namespace(struct sha256_ctx *digest)
{
    int any = socket(AF_UNIX, SOCK_DGRAM | SOCK_CLOEXEC, 0);
    struct stat file = {0};
    uint64_t number = 0;

    if (getsockopt(any, SOL_SOCKET, SO_NETNS_COOKIE, &number, &(socklen_t){sizeof number}) != 0 &&
        stat("/proc/self/ns/net", &file) == 0)
        number = file.st_ino;
    if (any >= 0)
        close(any);
    sha256_update(digest, sizeof number, (const uint8_t *)&number);
}

static void add_path(struct sha256_ctx *digest, const char *path)
{
    char *folder = path[0] == '/' ? NULL : getcwd(NULL, 0);
    char *whole = folder ? memory_format("%s/%s", folder, path) : memory_format("%s", path);

    add_text(digest, whole);
    free(whole);
    free(folder);
}

static const char *option(const struct rte_kvargs *options, const char *key, const char *usual)
{
    const char *value = rte_kvargs_get(options, key);

    return value ? value : usual;
}

/* Each of these is false if the device's address is not made up, or nothing sets the device apart. */

static bool describe_vhost(struct sha256_ctx *digest, const struct rte_kvargs *options)
{
    add_path(digest, option(options, "iface", ""));
    return true;
}

static bool describe_virtio_user(struct sha256_ctx *digest, const struct rte_kvargs *options)
{
    const char *path = option(options, "path", "");
    struct stat file;

    add_path(digest, path);
    /* Every switch can open /dev/vhost-net. */
    return !rte_kvargs_get(options, "mac") && !(stat(path, &file) == 0 && S_ISCHR(file.st_mode));
}

static bool describe_memif(struct sha256_ctx *digest, const struct rte_kvargs *options)
{
    const char *name = option(options, "socket", "/run/memif.sock");

    if (strcmp(option(options, "socket-abstract", "yes"), "no") == 0) {
        add_path(digest, name);
    } else {
        add_network_namespace(digest);
        add_text(digest, name);
    }
    add_text(digest, option(options, "role", "client"));
    add_text(digest, option(options, "id", "0"));
    return !rte_kvargs_get(options, "mac");
}

static bool describe_pcap(struct sha256_ctx *digest, const struct rte_kvargs *options)
{
    for (const struct rte_kvargs_pair *pair = options->pairs; pair < options->pairs + options->count;
         pair++) {
        if (pair->value && strstr(pair->key, "iface")) {
            add_text(digest, pair->key);
            add_network_namespace(digest);
            add_text(digest, pair->value);
        } else if (pair->value && strstr(pair->key, "_pcap")) {
            add_text(digest, pair->key);
            add_path(digest, pair->value);
        }
    }
    return strcmp(option(options, "phy_mac", "0"), "0") == 0 || !rte_kvargs_get(options, "iface");
}

static bool describe(struct sha256_ctx *digest, const char *driver, const struct rte_kvargs *options)
{
    static const struct {
        const char *name;
        bool (*describe)(struct sha256_ctx *digest, const struct rte_kvargs *options);
    } drivers[] = {{"net_vhost", describe_vhost},
                   {"net_virtio_user", describe_virtio_user},
                   {"net_memif", describe_memif},
                   {"net_pcap", describe_pcap}};

    for (size_t i = 0; i < ARRAY_SIZE(drivers); i++) {
        if (strcmp(driver, drivers[i].name) == 0) {
            add_machine(digest);
            add_text(digest, driver);
            return drivers[i].describe(digest, options);
        }
    }
    return false;
}

static void finish(struct sha256_ctx *digest, uint8_t mac[ETH_ALEN])
{
    sha256_digest(digest, ETH_ALEN, mac);
    mac[0] = (mac[0] & ~RTE_ETHER_GROUP_ADDR) | RTE_ETHER_LOCAL_ADMIN_ADDR;
}

static void start(struct sha256_ctx *digest, const char *kind)
{
    sha256_init(digest);
    add_machine(digest);
    add_text(digest, kind);
}

void virtual_mac_for_vhost(const char *path, uint8_t mac[ETH_ALEN])
{
    struct sha256_ctx digest;

    start(&digest, "net_vhost");
    add_path(&digest, path);
    finish(&digest, mac);
}

void virtual_mac_for_tap(const char *name, uint8_t mac[ETH_ALEN])
{
    struct sha256_ctx digest;

    start(&digest, "tap");
    add_network_namespace(&digest);
    add_text(&digest, name);
    finish(&digest, mac);
}

void virtual_mac_for_local_port(uint64_t dpid, uint8_t mac[ETH_ALEN])
{
    struct sha256_ctx digest;
    uint8_t bytes[sizeof dpid];

    start(&digest, "local");
    store_be64(bytes, dpid);
    sha256_update(&digest, sizeof bytes, bytes);
    finish(&digest, mac);
}

void virtual_mac_choose(const char *driver, const char *arguments, uint8_t mac[ETH_ALEN])
{
    static const uint8_t none[ETH_ALEN];
    struct rte_kvargs *options = rte_kvargs_parse(arguments, NULL);
    struct sha256_ctx digest;

    sha256_init(&digest);
    if (options && describe(&digest, driver, options))
        finish(&digest, mac);
    else if (memcmp(mac, none, ETH_ALEN) == 0)
        rte_eth_random_addr(mac);
    rte_kvargs_free(options);
}
