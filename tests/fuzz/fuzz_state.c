/* The switch starts from a state file. If it takes the file, it must be able to show, run and store what that
 * held. */
#include "disk.h"
#include "round_trip.h"
#include "state/state_format.h"
#include "switch.h"

/* The file is made of the first four, wherever they stand. The others follow the start. */
enum kind {
    BLOCK, /* records, with true checksums; an odd argument has the header vouch for them */
    BYTES,
    DAMAGE, /* bytes that replace the file's, from the offset in the argument */
    CUT,    /* as many bytes as the argument says, off the end */
    FRAME,
    PAUSE,
    LINE, /* a flow, group or meter as text */
    KINDS,
};

static void add_to_file(const struct step *step)
{
    switch (step->kind % KINDS) {
    case BLOCK:
        disk_add_block(step->bytes, step->size);
        if (step->argument & 1 && disk.size >= STATE_HEADER_SIZE)
            disk_vouch();
        break;
    case BYTES:
        write_bytes(&disk, step->bytes, step->size);
        break;
    case DAMAGE:
        if (step->argument + step->size <= disk.size)
            memcpy(disk.bytes + step->argument, step->bytes, step->size);
        break;
    case CUT:
        disk.size -= MIN(disk.size, step->argument);
        break;
    }
}

static void use_switch(const struct step *step)
{
    if (step->kind % KINDS == FRAME)
        switch_receive(step);
    else if (step->kind % KINDS == PAUSE)
        switch_wait(step);
    else if (step->kind % KINDS == LINE)
        switch_add(step);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct error error;

    disk_start_file();
    script_run((struct reader){data, size}, add_to_file);
    switch_start((const char *[]){NULL});
    if (switch_keep_state(&error)) {
        script_run((struct reader){data, size}, use_switch);
        round_trip_restart(true);
        round_trip_check_wire();
    }
    switch_stop();
    return 0;
}
