/* A root's state file and its list of expected devices, and the maps that follow them. */
#include <string.h>

#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "root/diagnosis.h"
#include "root/expected_file.h"
#include "root/registry_file.h"
#include "root/registry_json.h"
#include "script.h"

#define N_NODES 8
#define ROOT_ID "00:00:00:00:00:00"

enum kind {
    STATE_FILE,
    EXPECTED,
    MAP,   /* a bit of the argument for each node, and three bytes for each link: ends, ports and flags */
    PAUSE, /* in tenths of a second */
    KINDS,
};

static struct registry *registry;
static struct expected expected;
static struct registry_time now;

static void restore(const struct step *step)
{
    struct error error;
    struct registry *restored = registry_file_decode((const char *)step->bytes, step->size, now, &error);

    if (!restored)
        return;
    registry_destroy(registry);
    registry = restored;
    registry->awaits_until = now.monotonic_ms + 10000;
}

static void expect(const struct step *step)
{
    char *text = step_text(step);
    struct expected fresh = {0};
    struct error error;

    if (expected_file_parse(text, &fresh, &error))
        expected_replace(&expected, &fresh);
    expected_release(&fresh);
    free(text);
}

static json_t *id_of(unsigned node)
{
    return json_sprintf("00:00:00:00:00:%02x", node);
}

static void observe(const struct step *step)
{
    json_t *nodes = json_array();
    json_t *links = json_array();
    json_t *graph = json_pack("{so so}", "nodes", nodes, "links", links);

    for (unsigned node = 0; node < N_NODES; node++) {
        if (step->argument & 1 << node)
            json_array_append_new(nodes, json_pack("{so ss ss*}", "id", id_of(node), "kind", "switch",
                                                   "found_by", node > 5 ? "lldp" : NULL));
    }
    for (size_t i = 0; i + 3 <= step->size; i += 3) {
        const uint8_t *link = step->bytes + i;
        unsigned source = (link[0] >> 4) % N_NODES;
        unsigned target = link[0] % N_NODES;

        if (step->argument & 1 << source && step->argument & 1 << target)
            json_array_append_new(links, json_pack("{so so si si sb sb sb}", "source", id_of(source),
                                                   "target", id_of(target), "source_port", link[1] >> 4,
                                                   "target_port", link[1] & 15, "wireless", link[2] & 1,
                                                   "shared", link[2] & 2, "drained", link[2] & 4));
    }
    registry_observe(registry, graph, now);
    json_decref(graph);
}

/* Takes over the value. */
static void require_json(json_t *value)
{
    char *text = json_dumps(value, 0);

    REQUIRE(text);
    free(text);
    json_decref(value);
}

static void carry_out(const struct step *step)
{
    static void (*const actions[KINDS])(const struct step *) = {restore, expect, observe};

    if (step->kind % KINDS == PAUSE) {
        now.monotonic_ms += step->argument * UINT64_C(100);
        now.unix_ms += step->argument * INT64_C(100);
    } else {
        actions[step->kind % KINDS](step);
    }
    REQUIRE(diagnosis_run(registry, ROOT_ID, now) > now.monotonic_ms);
    expected_check(&expected, registry, now.unix_ms);
}

static void check_outputs(void)
{
    char *text = registry_file_encode(registry, now.unix_ms);
    struct error error;
    struct registry *again = registry_file_decode(text, strlen(text), now, &error);

    if (!again)
        script_fail("a root cannot read its own file: %s", error.text);
    REQUIRE(again->history.count == registry->history.count);
    registry_destroy(again);
    free(text);
    require_json(registry_json_faults(registry, &expected, true));
    require_json(registry_json_awaited(registry));
    require_json(registry_json_inventory(registry, &expected, now.unix_ms));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    log_set_level("error");
    now = (struct registry_time){1000, INT64_C(1700000000000)};
    registry = registry_create(now);
    script_run((struct reader){data, size}, carry_out);
    check_outputs();
    registry_destroy(registry);
    expected_release(&expected);
    return 0;
}
