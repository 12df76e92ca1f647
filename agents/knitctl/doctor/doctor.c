#include "knitctl/doctor/doctor.h"

#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/machine.h"

/* In the order in which their commands must run. */
static const struct {
    const char *name;
    void (*run)(const struct intent *intent, struct report *report);
} checks[] = {
    {"hugepages", check_hugepages},     {"iommu", check_iommu},
    {"drivers", check_drivers},         {"cores", check_cores},
    {"permissions", check_permissions},
};

static bool examine(const struct intent *intent, const struct invocation *invocation, struct error *error)
{
    struct report report = {.findings = json_array()};

    for (size_t i = 0; i < ARRAY_SIZE(checks); i++) {
        report.check = checks[i].name;
        checks[i].run(intent, &report);
    }
    report_print(&report, invocation->as_json);
    json_decref(report.findings);
    fflush(stdout); /* before the error */
    if (report.counts[VERDICT_FAULT] > 0)
        return ERROR_SET(error, "the switch would not work here; mend the faults, and run this again");
    return !(invocation->given & OPTION_STRICT && report.counts[VERDICT_ADVICE] > 0) ||
           ERROR_SET(error, "there is advice; follow it, or leave out --strict");
}

bool doctor_run(struct invocation *invocation, struct error *error)
{
    const char *root = invocation->root ? invocation->root : "";
    struct intent intent;
    bool good;

    machine_set_root(root);
    if (!machine_has("/sys/devices/system/cpu/online") || !machine_has("/proc/self/status")) {
        invocation->is_misused = invocation->root != NULL;
        return ERROR_SET(error, "%s/sys or %s/proc is not the kernel's; %s", root, root,
                         invocation->root ? "check --root" : "mount them");
    }
    invocation->is_misused = !intent_read(&intent, invocation, error);
    good = !invocation->is_misused && examine(&intent, invocation, error);
    intent_release(&intent);
    return good;
}
