#include "classifier/tree_job.h"

#include <limits.h>
#include <pthread.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <unistd.h>

#include "classifier/subtable_tree.h"
#include "classifier/tree_build.h"
#include "lib/clock.h"
#include "lib/log.h"
#include "lib/memory.h"
#include "lib/memory_budget.h"
#include "lib/task.h"

#define MAX_JOBS 16
#define USUAL_STACK_SIZE ((size_t)8 << 20)
#define NICENESS 10 /* it shares its CPUs with the control thread */

struct tree_job {
    pthread_t thread;
    struct tree_source source;
    struct tree tree;
    bool has_tree;
    atomic_bool is_cancelled;
    atomic_bool is_done;
    uint32_t *removed;
    size_t n_removed;
    size_t removed_room;
};

static unsigned n_jobs;

_Static_assert(KEY_WORDS <= CHAR_BIT * sizeof(uint64_t), "`tested` has a bit for each key word");

static struct tree_words find_words(const uint32_t *rules, size_t n)
{
    struct tree_words words = {0};
    uint64_t tested = 0;

    for (size_t i = 0; i < n; i++) {
        const struct mask *mask = rule_at(rules[i])->mask;

        for (unsigned j = 0; j < mask->n_words; j++)
            tested |= UINT64_C(1) << mask->word_at[j];
        task_yield();
    }
    for (; tested; tested &= tested - 1)
        words.at[words.count++] = __builtin_ctzll(tested);
    return words;
}

static struct tree_source copy_rules(const uint32_t *rules, size_t n)
{
    struct tree_source source = {.words = find_words(rules, n), .n_rules = n};

    source.tests = memory_zeroed(n * tree_test_size(source.words.count));
    for (size_t i = 0; i < n; i++) {
        struct tree_test *test = (struct tree_test *)tree_source_rule(&source, i);
        const struct rule *rule = rule_at(rules[i]);
        const uint64_t *value = rule->values;

        atomic_init(&test->rule, rules[i]);
        test->rank = rule->rank;
        for (unsigned j = 0; j < source.words.count; j++) {
            test->words[j].mask = rule->mask->bits.words[source.words.at[j]];
            test->words[j].value = test->words[j].mask ? *value++ : 0;
        }
        task_yield();
    }
    return source;
}

static void *run(void *context)
{
    struct tree_job *job = context;
    uint64_t began = clock_now_ns();

    pthread_setname_np(pthread_self(), "compile");
    setpriority(PRIO_PROCESS, gettid(), NICENESS);
    job->has_tree = tree_build(&job->tree, &job->source, &job->is_cancelled);
    if (job->has_tree)
        LOG_DEBUG("compiled %zu rules in %.0f ms: %zu bytes, %u steps a lookup", job->source.n_rules,
                  (double)(clock_now_ns() - began) / NS_PER_MS, job->tree.size, job->tree.mean_walk);
    PUBLISH(&job->is_done, true);
    return NULL;
}

static void destroy(struct tree_job *job)
{
    free(job->source.tests);
    free(job->removed);
    free(job);
    n_jobs--;
}

struct tree_job *tree_job_start(const uint32_t *rules, size_t n)
{
    struct tree_job *job;

    if (n_jobs == MAX_JOBS ||
        !memory_budget_can_spare(USUAL_STACK_SIZE + 2 * n * tree_test_size(find_words(rules, n).count)))
        return NULL;
    n_jobs++;
    job = memory_zeroed(sizeof *job);
    job->source = copy_rules(rules, n);
    if (pthread_create(&job->thread, NULL, run, job) == 0)
        return job;
    destroy(job);
    return NULL;
}

void tree_job_note_removal(struct tree_job *job, uint32_t rule)
{
    if (job->n_removed == job->removed_room) {
        job->removed_room = MAX(64, 2 * job->removed_room);
        job->removed = memory_resize(job->removed, job->removed_room * sizeof *job->removed);
    }
    job->removed[job->n_removed++] = rule;
}

bool tree_job_is_done(const struct tree_job *job)
{
    return OBSERVE(&job->is_done);
}

static bool has_ended(void *job)
{
    return tree_job_is_done(job);
}

struct subtable *tree_job_finish(struct tree_job *job)
{
    struct subtable *subtable = NULL;

    job->is_cancelled = true;
    task_wait(has_ended, job);
    pthread_join(job->thread, NULL);
    if (job->has_tree)
        subtable = subtable_tree_create(&job->tree);
    for (size_t i = 0; subtable && i < job->n_removed; i++) {
        subtable->ops->replace(subtable, job->removed[i], 0);
        task_yield();
    }
    destroy(job);
    return subtable;
}
