#include "ports/drivers/xdp_redirect.h"

#include <bpf/bpf.h>
#include <errno.h>
#include <linux/if_link.h>
#include <string.h>
#include <unistd.h>

/* return bpf_redirect_map(sockets, context->rx_queue_index, XDP_PASS); */
static int load_program(int sockets, uint32_t flags)
{
    const struct bpf_insn program[] = {
        {BPF_LDX | BPF_MEM | BPF_W, BPF_REG_2, BPF_REG_1, offsetof(struct xdp_md, rx_queue_index), 0},
        {BPF_LD | BPF_DW, BPF_REG_1, BPF_PSEUDO_MAP_FD, 0, sockets},
        {0}, /* the second half of that load */
        {BPF_ALU64 | BPF_MOV, BPF_REG_3, 0, 0, XDP_PASS},
        {BPF_JMP | BPF_CALL, 0, 0, 0, BPF_FUNC_redirect_map},
        {BPF_JMP | BPF_EXIT, 0, 0, 0, 0},
    };
    LIBBPF_OPTS(bpf_prog_load_opts, options, .prog_flags = flags);

    return bpf_prog_load(BPF_PROG_TYPE_XDP, "knit_redirect", "Dual BSD/GPL", program, ARRAY_SIZE(program),
                         &options);
}

static int create_link(int program, int link_index, uint32_t mode)
{
    LIBBPF_OPTS(bpf_link_create_opts, options, .flags = mode);

    return bpf_link_create(program, link_index, BPF_XDP, &options);
}

bool xdp_redirect_attach(struct xdp_redirect *redirect, int link_index, unsigned n_queues,
                         struct error *error)
{
    int program;

    redirect->link = -1;
    redirect->sockets =
        bpf_map_create(BPF_MAP_TYPE_XSKMAP, "knit_sockets", sizeof(int), sizeof(int), n_queues, NULL);
    program =
        redirect->sockets < 0 ? redirect->sockets : load_program(redirect->sockets, BPF_F_XDP_HAS_FRAGS);
    if (program == -EINVAL && redirect->sockets >= 0)
        program = load_program(redirect->sockets, 0);
    if (program < 0)
        return ERROR_SET(
            error, "cannot load an XDP program: %s; run as root, or leave out xdp:", strerror(-program));
    redirect->link = create_link(program, link_index, XDP_FLAGS_DRV_MODE);
    if (redirect->link < 0 && redirect->link != -EBUSY)
        redirect->link = create_link(program, link_index, XDP_FLAGS_SKB_MODE);
    close(program);
    return redirect->link >= 0 ||
           ERROR_SET(
               error,
               "cannot attach an XDP program: %s; remove any other from the interface, or leave out xdp:",
               strerror(-redirect->link));
}

bool xdp_redirect_add_socket(const struct xdp_redirect *redirect, unsigned queue, int socket,
                             struct error *error)
{
    return bpf_map_update_elem(redirect->sockets, &queue, &socket, BPF_ANY) == 0 ||
           ERROR_SET(error, "cannot register an AF_XDP socket: %s; leave out xdp:", strerror(errno));
}

void xdp_redirect_detach(const struct xdp_redirect *redirect)
{
    if (redirect->link >= 0)
        close(redirect->link);
    if (redirect->sockets >= 0)
        close(redirect->sockets);
}
