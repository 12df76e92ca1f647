#include "pipeline/mac_table.h"

#include <rte_spinlock.h>
#include <stdbool.h>
#include <sys/mman.h>

#include <knit/bytes.h>
#include <knit/ethernet.h>

#include "lib/hash_set.h"
#include "lib/memory.h"

#define WAYS 8
#define ROWS 8192
#define IN_USE (UINT64_C(1) << 63)

struct station {
    _Atomic uint64_t key;      /* 0 while the entry is free or being given to another station */
    _Atomic uint64_t sighting; /* the time, above the 16 bits of the port */
};

struct mac_table {
    struct station rows[ROWS][WAYS];
    rte_spinlock_t writing;
};

struct mac_table *mac_table_create(void)
{
    return memory_reserve(sizeof(struct mac_table));
}

void mac_table_destroy(struct mac_table *table)
{
    munmap(table, sizeof *table);
}

static uint64_t key_of(const uint8_t *mac, uint16_t vlan)
{
    return IN_USE | (uint64_t)vlan << 48 | (uint64_t)load_be16(mac) << 32 | load_be32(mac + 2);
}

static size_t row_of(uint64_t key)
{
    return hash_mix(hash_mix(hash_seed, key), 0) % ROWS;
}

static uint64_t find_sighting(const struct station *row, uint64_t key)
{
    for (unsigned way = 0; way < WAYS; way++) {
        if (OBSERVE(&row[way].key) == key) {
            uint64_t sighting = OBSERVE(&row[way].sighting);

            return OBSERVE(&row[way].key) == key ? sighting : 0;
        }
    }
    return 0;
}

void mac_table_learn(struct mac_table *table, const uint8_t *mac, uint16_t vlan, uint16_t port, uint32_t now)
{
    uint64_t key = key_of(mac, vlan);
    uint64_t sighting = (uint64_t)now << 16 | port;
    struct station *row = table->rows[row_of(key)];
    struct station *chosen = row;

    if (LIKELY(find_sighting(row, key) == sighting) || !rte_spinlock_trylock(&table->writing))
        return;
    for (struct station *station = row; station < row + WAYS && chosen->key != key; station++) {
        if (station->key == key || station->sighting < chosen->sighting)
            chosen = station;
    }
    if (chosen->key != key)
        PUBLISH(&chosen->key, 0);
    PUBLISH(&chosen->sighting, sighting);
    PUBLISH(&chosen->key, key);
    rte_spinlock_unlock(&table->writing);
}

uint16_t mac_table_find(const struct mac_table *table, const uint8_t *mac, uint16_t vlan, uint32_t now)
{
    uint64_t key = key_of(mac, vlan);
    uint64_t sighting = find_sighting(table->rows[row_of(key)], key);

    return (sighting >> 16) + MAC_TABLE_AGEING_SECONDS > now ? (uint16_t)sighting : 0;
}

void mac_table_forget_port(struct mac_table *table, uint16_t port)
{
    for (size_t row = 0; row < ROWS; row++) {
        for (struct station *station = table->rows[row]; station < table->rows[row] + WAYS; station++) {
            uint64_t sighting = OBSERVE(&station->sighting);

            /* If the station has been heard meanwhile, that is the newer news. */
            if ((uint16_t)sighting == port)
                atomic_compare_exchange_strong(&station->sighting, &sighting, 0);
        }
    }
}
