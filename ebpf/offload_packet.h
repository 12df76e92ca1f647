/* A packet's headers, as they would be after the actions so far. The frame itself changes only at the end. */
#pragma once

#include <linux/bpf.h>
#include <linux/in.h>
#include <linux/in6.h>

#include <bpf/bpf_endian.h>
#include <bpf/bpf_helpers.h>

#include <knit/ethernet.h>
#include <knit/offload_maps.h>

#define MAX_TAGS 2

struct packet {
    struct xdp_key key;
    struct tag {
        __be16 type;
        __be16 tci;
    } tags[MAX_TAGS]; /* outermost first */
    __u32 n_tags;
    __u32 n_tags_in_frame;
    __u32 length; /* on arrival */
    __u32 changes;
    __u8 has; /* the headers that an edit may need */
    __u8 ttl;
    __u8 needs_padding;
};

static __always_inline __u8 *frame_start(const struct xdp_md *frame)
{
    return (__u8 *)(long)frame->data;
}

static __always_inline __u8 *frame_end(const struct xdp_md *frame)
{
    return (__u8 *)(long)frame->data_end;
}

static __always_inline __u32 length_now(const struct packet *packet)
{
    return packet->length + (packet->n_tags - packet->n_tags_in_frame) * VLAN_TAG_SIZE;
}

static __always_inline void show_outer_tag(struct packet *packet)
{
    packet->key.vlan_tci = packet->n_tags ? packet->tags[0].tci | bpf_htons(XDP_KEY_VLAN_PRESENT) : 0;
}

/* Headers lie at even offsets, and no better. */
static __always_inline __u16 load_word(const __u8 *at)
{
    return *(const __u16 *)at;
}

static __always_inline void copy_words(void *to, const void *from, unsigned size)
{
    for (unsigned i = 0; i < size / 2; i++)
        ((__u16 *)to)[i] = ((const __u16 *)from)[i];
}

static __always_inline __u32 sum_words(const void *words, unsigned size)
{
    __u32 sum = 0;

    for (unsigned i = 0; i < size / 2; i++)
        sum += ((const __u16 *)words)[i];
    return sum;
}

static __always_inline __u16 fold(__u32 sum)
{
    sum = (sum & 0xffff) + (sum >> 16);
    return sum + (sum >> 16);
}
