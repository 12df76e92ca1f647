#include "lib/cpu_list.h"

#include <string.h>

#include "lib/memory.h"
#include "lib/text.h"

static bool add_range(cpu_set_t *cpus, char *range)
{
    const char *first_text = strsep(&range, "-");
    struct error ignored;
    unsigned first;
    unsigned last;

    if (!text_to_number(first_text, 0, CPU_SETSIZE - 1, &first, &ignored) ||
        !text_to_number(range ? range : first_text, first, CPU_SETSIZE - 1, &last, &ignored))
        return false;
    for (unsigned cpu = first; cpu <= last; cpu++)
        CPU_SET(cpu, cpus);
    return true;
}

bool cpu_list_parse(const char *text, cpu_set_t *cpus)
{
    char *copy = memory_format("%s", text);
    bool good = true;

    CPU_ZERO(cpus);
    for (char *rest = copy; good && rest;) {
        rest += strspn(rest, " ");
        good = add_range(cpus, strsep(&rest, ","));
    }
    free(copy);
    return good;
}

struct cpu_list cpu_list_format(const cpu_set_t *cpus)
{
    struct cpu_list list = {""};
    size_t length = 0;

    for (int cpu = -1; (cpu = cpu_list_next(cpus, cpu)) >= 0;) {
        int first = cpu;

        while (cpu_list_next(cpus, cpu) == cpu + 1)
            cpu++;
        length += snprintf(list.text + length, sizeof list.text - length, "%s%d", length ? "," : "", first);
        if (cpu > first)
            length += snprintf(list.text + length, sizeof list.text - length, "-%d", cpu);
    }
    return list;
}

int cpu_list_next(const cpu_set_t *cpus, int previous)
{
    for (int cpu = previous + 1; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, cpus))
            return cpu;
    }
    return -1;
}

cpu_set_t cpu_list_without(const cpu_set_t *cpus, const cpu_set_t *left_out)
{
    cpu_set_t rest;

    CPU_XOR(&rest, cpus, left_out);
    CPU_AND(&rest, &rest, cpus);
    return rest;
}
