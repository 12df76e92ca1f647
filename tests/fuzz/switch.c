#include "switch.h"

#include <sched.h>

#include "classifier/rule.h"
#include "classifier/tree_job.h"
#include "daemon/switch_options.h"
#include "devices.h"
#include "disk.h"
#include "openflow/text/flow_text.h"
#include "openflow/text/group_text.h"
#include "openflow/text/meter_text.h"
#include "pipeline/frame.h"
#include "pipeline/ingress.h"
#include "ports/workers/port_io.h"
#include "state/store.h"
#include "wrap.h"

#define MAX_WORDS 32

struct command_context knitd;

static struct settings settings;

/* So that a tree is taken into use at the same step each time. */
WRAP(bool, tree_job_is_done, const struct tree_job *job)
{
    while (!REAL(tree_job_is_done)(job))
        sched_yield();
    return true;
}

static void parse_settings(const char *const *options)
{
    const char *words[MAX_WORDS] = {"knitd",         "--dpid=1",          "--local-port=none",
                                    "--port=tap:p1", "--port=tap:p2",     "--port=tap:p3",
                                    "--buffers=4",   "--listen=punix:of", "--queue=3:1,min=1M,max=10M"};
    struct error error;
    int count = 0;

    while (words[count])
        count++;
    while (*options)
        words[count++] = *options++;
    if (switch_options_parse(&settings, count, (char **)words, &error) != OPTIONS_PARSED)
        script_fail("%s", error.text);
}

static void create(void)
{
    struct error error;

    if (!(knitd.datapath = datapath_create(knitd.loop, &settings, &error)) ||
        !(knitd.server = server_create(knitd.loop, knitd.datapath, &settings, &error)) ||
        !datapath_set_queue(knitd.datapath, &settings.queues[0], &error))
        script_fail("%s", error.text);
}

static void destroy(void)
{
    struct error error;

    if (knitd.store && !store_close(knitd.store, &error))
        script_fail("%s", error.text);
    knitd.store = NULL;
    server_destroy(knitd.server);
    datapath_destroy(knitd.datapath);
    /* Or later rules would have numbers that depend on these. */
    rule_arena.used = 1;
    memset(rule_arena.free_runs, 0, sizeof rule_arena.free_runs);
}

void switch_start(const char *const *options)
{
    knitd = (struct command_context){.loop = host_start(), .settings = &settings};
    parse_settings(options);
    create();
}

void switch_stop(void)
{
    destroy();
    disk_remove_file();
    settings_release(&settings);
    host_stop();
}

bool switch_keep_state(struct error *error)
{
    knitd.store = store_open(knitd.loop, "folder", server_state(knitd.server), error);
    datapath_note_changes(knitd.datapath);
    return knitd.store;
}

void switch_restart(bool makes_new_file)
{
    struct error error;

    destroy();
    if (makes_new_file)
        disk_rewrite();
    create();
    if (!switch_keep_state(&error))
        script_fail("its own state file is refused: %s", error.text);
}

struct switch_port *switch_port(unsigned choice)
{
    return switch_port_of(port_map_find(knitd.datapath->fabric.ports, 1 + choice % SWITCH_PORTS));
}

void switch_receive(const struct step *step)
{
    struct switch_port *port = switch_port(step->argument);
    struct rte_mbuf *frame = port ? frame_create(knitd.datapath->fabric.pool, step->bytes, step->size) : NULL;

    if (frame)
        ingress_receive(knitd.datapath->pipelines[0], &port->port, &frame, 1);
    host_settle();
}

void switch_flap(const struct step *step)
{
    struct switch_port *port = switch_port(step->argument);

    if (port)
        devices_set_carrier(port, !port->state.has_carrier);
}

void switch_wait(const struct step *step)
{
    host_wait(step->argument * step->argument);
    for (unsigned i = 0; i < SWITCH_PORTS; i++) {
        if (switch_port(i) && switch_port(i)->shaper)
            port_io_send_due(switch_port(i), knitd.datapath->pipelines[0]);
    }
}

struct syntax switch_syntax(struct error *error)
{
    struct action_store *actions = &server_state(knitd.server)->actions;

    actions->used = 0;
    return (struct syntax){{datapath_port_name_at, knitd.datapath}, actions, error};
}

bool switch_apply_line(char *line, struct error *error)
{
    struct syntax syntax = switch_syntax(error);
    bool good;

    if (text_after(line, "group_id="))
        good = group_text_apply(&syntax, switch_tables(), OFPGC_ADD, line);
    else if (text_after(line, "meter="))
        good = meter_text_apply(&syntax, switch_tables(), OFPMC_ADD, line);
    else
        good = flow_text_apply_line(&syntax, switch_tables(), line);
    datapath_note_changes(knitd.datapath);
    return good;
}

void switch_add(const struct step *step)
{
    char *line = step_text(step);
    struct error error;

    switch_apply_line(line, &error);
    free(line);
}
