/* The state file's log, index and rewrite, on meters alone. */
#include "support.h"

#include <stdio.h>
#include <unistd.h>

#include "lib/memory.h"
#include "state/state_decoder.h"
#include "state/state_index.h"
#include "state/state_job.h"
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

static void the_file_is_whole_after_each_step_of_a_rewrite(void **state)
{
    char folder[] = "/tmp/knit-state-XXXXXX";
    struct state_job job = {0};
    struct state_log log = {0};
    struct state_file file;
    struct error error;
    uint8_t *contents;
    unsigned n_jobs = 0;

    assert_true(state_file_open(&file, memory_checked(mkdtemp(folder)), &contents, &error));
    assert_true(state_file_start_draft(&file, 0, &error) && state_file_adopt_draft(&file, &error));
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
    unlink(file.path);
    state_file_close(&file);
    state_log_release(&log);
    assert_int_equal(rmdir(folder), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(an_open_transaction_is_held_back_and_what_came_before_is_not),
        cmocka_unit_test(a_barrier_waits_for_a_configuration_that_came_during_a_failed_transaction),
        cmocka_unit_test(the_index_does_not_grow_with_what_has_been_deleted),
        cmocka_unit_test(the_file_is_whole_after_each_step_of_a_rewrite),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
