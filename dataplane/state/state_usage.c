#include "state/state_usage.h"

#include "state/state_format.h"

#define SPARE_ROOM ((size_t)64 << 10) /* for the configuration, and for what the file system rounds up */

static void keep_in_range(struct state_item_usage *items)
{
    if (items->count <= 0)
        *items = (struct state_item_usage){0};
    items->gone_size = MAX(items->gone_size, 0);
    items->size = MAX(items->size, items->gone_size);
}

void state_usage_add(struct state_usage *usage, enum state_item item, size_t size, size_t gone_size)
{
    usage->items[item].count++;
    usage->items[item].size += (int64_t)size;
    usage->items[item].gone_size += (int64_t)gone_size;
}

void state_usage_remove(struct state_usage *usage, enum state_item item, size_t size, size_t gone_size)
{
    usage->items[item].count--;
    usage->items[item].size -= (int64_t)size;
    usage->items[item].gone_size -= (int64_t)gone_size;
    keep_in_range(&usage->items[item]);
}

size_t state_usage_mean_size(const struct state_usage *usage, enum state_item item)
{
    return usage->items[item].size / MAX(usage->items[item].count, 1);
}

void state_usage_correct(struct state_usage *usage, const struct state_usage *estimate,
                         const size_t true_sizes[STATE_ITEMS])
{
    for (enum state_item item = 0; item < STATE_ITEMS; item++) {
        usage->items[item].size += (int64_t)true_sizes[item] - estimate->items[item].size;
        keep_in_range(&usage->items[item]);
    }
}

size_t state_usage_file_size(const struct state_usage *usage)
{
    size_t size = STATE_HEADER_SIZE + STATE_BLOCK_HEADER_SIZE + usage->configuration_size +
                  usage->items[STATE_GROUPS].count * STATE_EMPTY_GROUP_SIZE;

    for (enum state_item item = 0; item < STATE_ITEMS; item++)
        size += usage->items[item].size;
    return size;
}

size_t state_usage_reserve(const struct state_usage *usage)
{
    size_t gone_size = 0;
    size_t count = 0;

    for (enum state_item item = 0; item < STATE_ITEMS; item++) {
        gone_size += usage->items[item].gone_size;
        count += usage->items[item].count;
    }
    return SPARE_ROOM + usage->configuration_size +
           MAX(gone_size + count * STATE_BLOCK_HEADER_SIZE, (gone_size + state_usage_file_size(usage)) / 2);
}
