#include "pipeline/pipeline.h"

#include <sys/mman.h>

#include "lib/memory.h"

struct pipeline *pipeline_create(struct fabric *fabric, unsigned worker_id)
{
    struct pipeline *pipeline = memory_aligned(sizeof *pipeline);

    pipeline->fabric = fabric;
    pipeline->ports = fabric->ports;
    pipeline->counters = fabric->tables->counters[worker_id];
    pipeline->worker_id = worker_id;
    pipeline->cache = path_cache_create(fabric->ports, pipeline->counters, worker_id);
    pipeline->translation = memory_reserve(PIPELINE_TRANSLATION_SIZE);
    return pipeline;
}

void pipeline_destroy(struct pipeline *pipeline)
{
    path_cache_destroy(pipeline->cache);
    munmap(pipeline->translation, PIPELINE_TRANSLATION_SIZE);
    free(pipeline);
}

const char *pipeline_drop_name(enum drop reason)
{
#define DROP_NAME(constant, name) [DROP_##constant] = (name),
    static const char *const names[] = {DROPS(DROP_NAME)};

    return names[reason];
}
