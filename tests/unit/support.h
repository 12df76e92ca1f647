/* What the unit tests share: cmocka, a seeded generator, and DPDK with a pool of mbufs. */
#pragma once

#include <setjmp.h>
#include <stdarg.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>
#include <rte_mbuf.h>

#include "base/field.h"

/* KNIT_SEED in the environment shifts every seed, to explore beyond the fixed ones. */
void random_start(uint64_t seed);
uint64_t random_bits(void);
unsigned random_below(unsigned limit);

/* For fields of up to eight bytes. */
void match_add(struct match *match, enum field_id id, uint64_t value, uint64_t mask);

/* Counts work without a clock, by the yields that every long loop of the tables has. */
void work_start(void);
unsigned work_count(void);

/* Group fixtures. */
int start_rcu(void **state);
int stop_rcu(void **state);
int start_dpdk(void **state);
int stop_dpdk(void **state); /* fails if an mbuf has leaked */

extern struct rte_mempool *pool;

/* A frame from hexadecimal text, in which spaces do not count. */
size_t bytes_from_hex(const char *hex, uint8_t *bytes);

/* A frame that ends where the readable memory does, so that reading past it faults. Each call reuses
 * the same memory. */
struct rte_mbuf *frame_before_guard_page(const uint8_t *bytes, size_t size);
