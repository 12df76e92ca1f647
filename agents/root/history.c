#include "root/history.h"

#include <knit/util.h>

static json_t *event_at(const struct history *history, size_t index)
{
    return history->events[(history->first + index) % HISTORY_MAX_EVENTS];
}

static void drop_oldest(struct history *history)
{
    json_decref(event_at(history, 0));
    history->first = (history->first + 1) % HISTORY_MAX_EVENTS;
    history->count--;
}

void history_release(struct history *history)
{
    while (history->count > 0)
        drop_oldest(history);
}

void history_append(struct history *history, json_t *event)
{
    if (history->count == HISTORY_MAX_EVENTS)
        drop_oldest(history);
    history->events[(history->first + history->count++) % HISTORY_MAX_EVENTS] = event;
    history->last_serial = json_integer_value(json_object_get(event, "serial"));
}

void history_add(struct history *history, int64_t time_ms, const char *name, json_t *text, json_t *details)
{
    json_t *event = json_pack("{sI sI ss so}", "serial", (json_int_t)history->last_serial + 1, "time_ms",
                              (json_int_t)time_ms, "event", name, "text", text);

    if (details)
        json_object_update_new(event, details);
    history_append(history, event);
}

int64_t history_last_time_ms(const struct history *history)
{
    json_t *last = history->count > 0 ? event_at(history, history->count - 1) : NULL;

    return json_integer_value(json_object_get(last, "time_ms"));
}

json_t *history_list(const struct history *history, size_t most)
{
    json_t *list = json_array();

    for (size_t i = history->count - MIN(most, history->count); i < history->count; i++)
        json_array_append(list, event_at(history, i));
    return list;
}
