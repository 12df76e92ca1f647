/* Which port each station was last heard on, for each VLAN. Any thread may use it. A lookup takes no
 * lock, and a thread that finds another writing skips its own update rather than wait. */
#pragma once

#include <stdint.h>

#define MAC_TABLE_AGEING_SECONDS 300

struct mac_table;

struct mac_table *mac_table_create(void);
void mac_table_destroy(struct mac_table *table);

/* `now` is in seconds. A full table gives up a station that has been silent longer than its peers. */
void mac_table_learn(struct mac_table *table, const uint8_t *mac, uint16_t vlan, uint16_t port, uint32_t now);

/* 0 if the station is unknown. */
uint16_t mac_table_find(const struct mac_table *table, const uint8_t *mac, uint16_t vlan, uint32_t now);

void mac_table_forget_port(struct mac_table *table, uint16_t port);
