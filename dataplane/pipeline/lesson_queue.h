/* Lessons on their way from the workers to the control thread. */
#pragma once

#include "pipeline/handoff.h"
#include "tables/lesson.h"

/* Only as long as lesson_size() says. A share stands for an ingress port. */
struct queued_lesson {
    struct handoff_item item;
    struct lesson lesson;
};
