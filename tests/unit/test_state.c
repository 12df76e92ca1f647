/* The state file's log, index and rewrite, on meters alone, and its stored actions. */
#include "support.h"

#include <stdio.h>
#include <unistd.h>

#include "lib/memory.h"
#include "openflow/text/action_text.h"
#include "state/state_actions.h"
#include "state/state_decoder.h"
#include "state/state_index.h"
#include "state/state_job.h"
#include "state/state_layout.h"
#include "state/state_log.h"

#define N_METERS 20000

static uint32_t rates[1 + N_METERS]; /* 0 for a meter that does not exist */

static void note(struct state_log *log, uint32_t id, uint32_t rate)
{
    struct meter_body body = {{id, METER_KILOBITS, 1, {{BAND_DROP, .rate = rate}}}};
    struct meter meter = {.latest = &body, .id = id};

    state_log_note_meter(log, &meter, !rate ? STORE_REMOVED : rates[id] ? STORE_CHANGED : STORE_ADDED);
}

static void change(struct state_log *log, unsigned n_changes)
{
    for (unsigned i = 0; i < n_changes; i++) {
        uint32_t id = 1 + random() % N_METERS;
        uint32_t rate = rates[id] && random() % 4 == 0 ? 0 : 1 + random();

        note(log, id, rate);
        rates[id] = rate;
    }
}

static size_t take_size(struct state_log *log)
{
    struct state_changes changes = state_log_take(log);
    size_t size = changes.size;

    state_changes_clear(&changes);
    return size;
}

static void an_open_transaction_is_held_back_and_what_came_before_is_not(void **state)
{
    struct state_log log = {0};
    size_t record_size;

    note(&log, 1, 1);
    record_size = log.unwritten.size;
    for (unsigned commits = 0; commits < 2; commits++) {
        state_log_begin(&log);
        for (uint32_t id = 2; id <= N_METERS; id++)
            note(&log, id, 1);
        assert_int_equal(state_log_ticket(&log), 1);
        assert_int_equal(take_size(&log), commits ? 0 : record_size);
        state_log_end(&log, commits);
        assert_int_equal(state_log_ticket(&log), commits ? N_METERS : 1);
        assert_int_equal(log.committed.usage.items[STATE_METERS].count, commits ? N_METERS : 1);
        assert_int_equal(take_size(&log), commits ? (N_METERS - 1) * record_size : 0);
    }
    state_log_release(&log);
}

static void a_barrier_waits_for_a_configuration_that_came_during_a_failed_transaction(void **state)
{
    struct state_log log = {0};
    uint64_t ticket;

    state_log_begin(&log);
    state_log_note_configuration(&log);
    ticket = state_log_ticket(&log);
    assert_true(ticket > log.committed.n_changes);
    assert_int_equal(take_size(&log), 0);
    state_log_end(&log, false);
    assert_true(ticket <= log.committed.n_changes && log.has_new_configuration);
}

static void the_index_does_not_grow_with_what_has_been_deleted(void **state)
{
    struct state_index index = {0};

    for (uint32_t i = 0; i < 100000; i++) {
        struct state_search search = {STATE_FLOW, i % 3};
        struct state_entry *old = state_index_next(&index, &search);

        assert_true(i < 3 ? !old : old && old->offset == i - 3);
        if (old)
            old->kind = 0;
        assert_true(state_index_add(&index, (struct state_entry){i, STATE_FLOW, i % 3}));
    }
    assert_true(index.room < 100);
    state_index_release(&index);
}

/* Reads it by its name, as a start after a crash would. */
static void assert_file_has_the_rates(const struct state_file *file)
{
    struct state_decoder *record = memory_zeroed(sizeof *record);
    uint32_t *found = memory_zeroed(sizeof rates);
    uint8_t *bytes = memory_zeroed(file->size + 1);
    FILE *stream = memory_checked(fopen(file->path, "re"));
    struct error error;
    size_t sound;

    assert_int_equal(fread(bytes, 1, file->size + 1, stream), file->size);
    fclose(stream);
    assert_true(state_format_check(bytes, file->size, &sound, &error) && sound == file->size);
    for (struct reader blocks = {bytes + STATE_HEADER_SIZE, sound - STATE_HEADER_SIZE}; blocks.left > 0;) {
        for (struct reader records = state_format_next_block(&blocks); records.left > 0;) {
            assert_int_equal(state_decoder_read(record, &records), ACCEPTED);
            found[record->id] = record->kind == STATE_METER ? record->meter.bands[0].rate : 0;
        }
    }
    assert_memory_equal(found, rates, sizeof rates);
    free(bytes);
    free(found);
    free(record);
}

/* `folder` is a template for mkdtemp(). */
static void create_file(struct state_file *file, char *folder)
{
    struct error error;
    uint8_t *contents;

    memset(rates, 0, sizeof rates);
    assert_true(state_file_open(file, memory_checked(mkdtemp(folder)), &contents, &error));
    assert_true(state_file_start_draft(file, 0, &error) &&
                state_file_adopt_draft(file, STATE_FORMAT_1, &error));
}

static void remove_file(struct state_file *file, const char *folder)
{
    unlink(file->path);
    state_file_close(file);
    assert_int_equal(rmdir(folder), 0);
}

static void the_file_is_whole_after_each_step_of_a_rewrite(void **state)
{
    char folder[] = "/tmp/knit-state-XXXXXX";
    struct state_job job = {0};
    struct state_log log = {0};
    struct state_file file;
    unsigned n_jobs = 0;

    create_file(&file, folder);
    change(&log, 5 * N_METERS);
    for (; !job.outcome.has_rewritten; n_jobs++) {
        job.changes = state_log_take(&log);
        job.urgency = n_jobs ? STATE_REWRITE_IN_STEPS : STATE_KEEP_FILE;
        state_job_run(&job, &file);
        assert_true(job.outcome.is_stored && !job.outcome.has_failed_to_rewrite);
        assert_file_has_the_rates(&file);
        change(&log, 100);
    }
    assert_true(n_jobs > 10 && file.size < 2 * state_usage_file_size(&log.committed.usage));
    remove_file(&file, folder);
    state_log_release(&log);
}

static void a_block_that_comes_during_a_rewrite_keeps_its_format(void **state)
{
    char folder[] = "/tmp/knit-state-XXXXXX";
    struct state_job job = {.urgency = STATE_REWRITE_IN_STEPS};
    struct state_log log = {0};
    struct state_file file;

    create_file(&file, folder);
    change(&log, 5 * N_METERS);
    job.changes = state_log_take(&log);
    state_job_run(&(struct state_job){job.changes}, &file);
    for (unsigned n_jobs = 0; !job.outcome.has_rewritten; n_jobs++) {
        change(&log, 1);
        job.changes = state_log_take(&log);
        job.changes.format = n_jobs == 1 ? STATE_FORMAT_2 : STATE_FORMAT_1;
        state_job_run(&job, &file);
        assert_int_equal(file.format, n_jobs == 0 ? STATE_FORMAT_1 : STATE_FORMAT_2);
    }
    assert_int_equal(file.format, STATE_FORMAT_2);
    remove_file(&file, folder);
    state_log_release(&log);
}

/* The longest of each kind. */
static const char *const long_actions[] = {
    "load:0xffffffffffffffffffffffffffffffff->NXM_NX_XXREG0[]",
    "load:0x7fffffffffffffffffffffffffffffff->NXM_NX_XXREG0[1..127]",
    "move:xxreg0[1..9]->xxreg1[2..10]",
    "multipath(eth_src,1,iter_hash,9,4000000000,reg0[])",
    "bundle_load(eth_src,1,hrw,ofport,reg0[],members:1,2,3,4,5,6,7,8)",
    "controller(id=9,userdata=01.02.03.04.05.06.07.08.09.0a.0b.0c.0d.0e.0f.10,pause,meter_id=7)",
    "learn(table=1,cookie=-1,limit=4000000000,result_dst=reg0[0])",
    "learn(table=1,load:0xffffffffffffffffffffffffffffffff->xxreg0[],xxreg1[]=xxreg2[],output:reg0[0..15])",
    "clone(clone(output(port=1,max_len=4000000000)),note:01,output:reg0[],check_pkt_larger(65535)->reg1[3])",
};

static void actions_return_bit_for_bit_within_their_room_and_not_if_cut_short(void **state)
{
    static struct action_store store;
    struct error error;

    for (size_t i = 0; i < ARRAY_SIZE(long_actions); i++) {
        char *text = memory_format("%s", long_actions[i]);
        struct instructions parsed;
        struct writer writer = {0};
        struct action_list read;

        store.used = 0;
        if (!action_text_parse_instructions(&(struct syntax){.actions = &store, .error = &error}, text,
                                            &parsed))
            fail_msg("%s: %s", long_actions[i], error.text);
        state_actions_write(&writer, parsed.apply);
        assert_true(writer.size - sizeof(uint16_t) <= (size_t)parsed.apply.count * STATE_ACTION_MAX_SIZE);
        for (size_t size = 0; size < writer.size; size++) {
            struct reader cut = {writer.bytes, size};

            state_actions_read(&cut, &store, &read);
            assert_true(cut.overrun && store.nesting == 0);
        }
        assert_int_equal(state_actions_read(&(struct reader){writer.bytes, writer.size}, &store, &read),
                         ACCEPTED);
        assert_int_equal(read.count, parsed.apply.count);
        assert_memory_equal(read.items, parsed.apply.items, read.count * sizeof *read.items);
        free(writer.bytes);
        free(text);
    }
}

static void every_field_has_a_stored_name(void **state)
{
    static const uint8_t zeros[FIELD_MAX_SIZE];

    for (enum field_id id = 0; id < FIELD_COUNT; id++) {
        struct writer writer = {0};
        const uint8_t *value;
        enum field_id read;

        state_layout_write_field(&writer, id, zeros, NULL);
        assert_true(writer.size <= STATE_FIELD_MAX_HEADER_SIZE + (size_t)fields[id].size);
        assert_int_equal(
            state_layout_read_field(&(struct reader){writer.bytes, writer.size}, &read, &value, NULL),
            ACCEPTED);
        assert_int_equal(read, id);
        free(writer.bytes);
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_open_transaction_is_held_back_and_what_came_before_is_not),
        cmocka_unit_test(a_barrier_waits_for_a_configuration_that_came_during_a_failed_transaction),
        cmocka_unit_test(the_index_does_not_grow_with_what_has_been_deleted),
        cmocka_unit_test(the_file_is_whole_after_each_step_of_a_rewrite),
        cmocka_unit_test(a_block_that_comes_during_a_rewrite_keeps_its_format),
        cmocka_unit_test(actions_return_bit_for_bit_within_their_room_and_not_if_cut_short),
        cmocka_unit_test(every_field_has_a_stored_name),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
