#include "pipeline/translate_learn.h"

#include <netinet/tcp.h>

#include "pipeline/lesson_queue.h"
#include "pipeline/translate_fields.h"
#include "pipeline/work.h"

static bool send_lesson(struct translation *translation, const struct lesson *lesson)
{
    struct pipeline *pipeline = translation->pipeline;
    struct queued_lesson *queued =
        handoff_reserve(pipeline->fabric->lessons, packet_in_port(translation->run.original) % HANDOFF_SHARES,
                        offsetof(struct queued_lesson, lesson) + lesson_size(lesson));

    if (!queued) {
        count_add(&pipeline->lessons[LESSON_LOST], 1);
        return false;
    }
    memcpy(&queued->lesson, lesson, lesson_size(lesson));
    learn_memo_remember(pipeline->fabric->tables->learn_memo, &lesson->note, pipeline_now(pipeline));
    handoff_send(pipeline->fabric->lessons, &queued->item);
    pipeline->has_sent_lessons = true;
    return true;
}

/* Whether the flow is there, or on its way. A cached path holds for as long as the memo says that. */
static bool teach(struct translation *translation, const struct lesson *lesson)
{
    struct pipeline *pipeline = translation->pipeline;
    const struct tables *tables = pipeline->fabric->tables;
    const enum lesson_state state =
        learn_memo_recall(tables->learn_memo, &lesson->note, pipeline_now(pipeline));
    const bool has_room = state != LESSON_NEW || lesson_has_room(lesson, tables);
    struct path_sketch *sketch = &translation->sketch;

    if (translation->tracer)
        return has_room;
    translation->run.original->work += WORK_PER_LESSON;
    count_add(&pipeline->lessons[LESSON_OVER_LIMIT], !has_room);
    if (!has_room || (state != LESSON_FRESH && !send_lesson(translation, lesson))) {
        sketch->is_cacheable = false;
        return state != LESSON_NEW;
    }
    sketch->is_cacheable &= sketch->guards.n_lessons < SKETCH_MAX_LESSONS;
    if (sketch->is_cacheable)
        sketch->lessons[sketch->guards.n_lessons++] = lesson->note;
    return true;
}

void translate_learn(struct translation *translation, const struct action *learn)
{
    struct lesson lesson;
    bool is_learned;

    if (!translation_refresh_key(translation))
        return;
    for (const struct action *part = learn + 2; part < action_next(learn); part += 2) {
        if (!part->learn_spec.is_immediate)
            translation_depend_on(translation, part->learn_spec.source.field);
    }
    lesson_of_learn(&lesson, learn, &translation->model.key);
    lesson.needs_teacher &= translation_call(translation)->origin.rule != 0;
    is_learned = teach(translation, &lesson);
    TRACE(translation, learn, &lesson.spec, is_learned);
    if (learn->learn.flags & LEARN_WRITE_RESULT)
        translate_write(translation, learn[1].learn_more.result, is_learned);
}

void translate_fin_timeout(struct translation *translation, const struct action *action)
{
    const struct packet_origin *origin = &translation_call(translation)->origin;
    const uint16_t closing = htobe16(TH_FIN | TH_RST);
    struct lesson lesson;

    if (!origin->rule || !translation_refresh_key(translation))
        return;
    translation->sketch.read.tcp_flags |= closing;
    if (!(translation->model.key.tcp_flags & closing))
        return;
    lesson_of_fin(&lesson, origin->table, rule_at(origin->rule), action->fin_timeouts);
    teach(translation, &lesson);
    TRACE(translation, remark, "learn", "the flow's time-outs would be shortened");
}
