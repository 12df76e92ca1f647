#include "knitctl/doctor/checks.h"
#include "knitctl/doctor/machine.h"
#include "lib/cpu_list.h"
#include "lib/memory.h"

#define CPUS "/sys/devices/system/cpu"
#define GOVERNOR CPUS "/cpu%d/cpufreq/scaling_governor"

/* Not the affinity, which leaves out isolated CPUs though a thread may move to them. Empty if unknown. */
static cpu_set_t read_cpuset(void)
{
    char *group = machine_field("0::", "/proc/self/cgroup");
    cpu_set_t cpus = machine_cpus("/sys/fs/cgroup%s/cpuset.cpus.effective", group);

    free(group);
    return cpus;
}

static bool check_presence(const cpu_set_t *cores, const cpu_set_t *online, struct report *report)
{
    cpu_set_t missing = cpu_list_without(cores, online);
    cpu_set_t allowed = read_cpuset();
    cpu_set_t barred = cpu_list_without(cores, &allowed);

    if (CPU_COUNT(&missing) > 0) {
        report_add(report, VERDICT_FAULT, "CPU %s is not online; those that are: %s",
                   cpu_list_format(&missing).text, cpu_list_format(online).text);
        for (int cpu = -1; (cpu = cpu_list_next(&missing, cpu)) >= 0;) {
            if (machine_has(CPUS "/cpu%d/online", cpu))
                report_command(report, "echo 1 > " CPUS "/cpu%d/online", cpu);
        }
        return false;
    }
    if (CPU_COUNT(&allowed) > 0 && CPU_COUNT(&barred) > 0)
        report_add(report, VERDICT_FAULT,
                   "CPU %s is outside this control group's cpuset; widen that, or use %s",
                   cpu_list_format(&barred).text, cpu_list_format(&allowed).text);
    return true;
}

/* Returns the cores with their SMT siblings. */
static cpu_set_t check_siblings(const cpu_set_t *cores, struct report *report)
{
    cpu_set_t whole = *cores;

    for (int cpu = -1; (cpu = cpu_list_next(cores, cpu)) >= 0;) {
        cpu_set_t siblings = machine_cpus(CPUS "/cpu%d/topology/thread_siblings_list", cpu);

        CPU_OR(&whole, &whole, &siblings);
        CPU_AND(&siblings, &siblings, cores);
        if (CPU_COUNT(&siblings) > 1 && cpu_list_next(&siblings, -1) == cpu)
            report_add(report, VERDICT_ADVICE,
                       "CPUs %s are SMT siblings, and share one core; poll on one of them",
                       cpu_list_format(&siblings).text);
    }
    return whole;
}

static void check_isolation(const cpu_set_t *whole, const cpu_set_t *online, struct report *report)
{
    cpu_set_t isolated = machine_cpus(CPUS "/isolated");
    cpu_set_t tickless = machine_cpus(CPUS "/nohz_full");
    cpu_set_t shared = cpu_list_without(whole, &isolated);
    cpu_set_t ticking = cpu_list_without(whole, &tickless);
    cpu_set_t wanted;
    cpu_set_t left;
    struct cpu_list list;
    char *words;

    CPU_OR(&wanted, whole, &isolated); /* others may have isolated some for themselves */
    CPU_OR(&wanted, &wanted, &tickless);
    left = cpu_list_without(online, &wanted);
    if (CPU_ISSET(0, whole) || CPU_COUNT(&left) == 0) {
        report_add(report, VERDICT_ADVICE,
                   "Linux and the control thread need a core, best that of CPU 0; leave it out of --cores");
        return;
    }
    if (CPU_COUNT(&shared) > 0) {
        report_add(report, VERDICT_ADVICE,
                   "Linux runs other tasks on CPU %s, where they take time from polling",
                   cpu_list_format(&shared).text);
    } else if (CPU_COUNT(&ticking) > 0 && machine_has(CPUS "/nohz_full")) {
        report_add(report, VERDICT_ADVICE, "the timer's tick interrupts CPU %s",
                   cpu_list_format(&ticking).text);
    } else {
        report_add(report, VERDICT_OK, "CPU %s is isolated", cpu_list_format(whole).text);
        return;
    }
    list = cpu_list_format(&wanted);
    words = memory_format("isolcpus=%s nohz_full=%s rcu_nocbs=%s", list.text, list.text, list.text);
    report_kernel_words(report, words);
    free(words);
}

static void check_nodes(const struct intent *intent, struct report *report)
{
    for (const struct nic *nic = intent->nics; nic < intent->nics + intent->n_nics; nic++) {
        cpu_set_t local = machine_cpus(MACHINE_PCI_DEVICES "/%s/local_cpulist", nic->address);
        cpu_set_t remote = cpu_list_without(&intent->cores, &local);

        if (nic->node >= 0 && CPU_COUNT(&local) > 0 && CPU_COUNT(&remote) > 0)
            report_add(report, VERDICT_ADVICE, "%s is on NUMA node %d, and CPU %s is not; choose among %s",
                       nic->address, nic->node, cpu_list_format(&remote).text, cpu_list_format(&local).text);
    }
}

static void check_governors(const cpu_set_t *cores, struct report *report)
{
    cpu_set_t slow;

    CPU_ZERO(&slow);
    for (int cpu = -1; (cpu = cpu_list_next(cores, cpu)) >= 0;) {
        if (machine_has(GOVERNOR, cpu) && !machine_text_has("performance", GOVERNOR, cpu))
            CPU_SET(cpu, &slow);
    }
    if (CPU_COUNT(&slow) > 0)
        report_add(report, VERDICT_ADVICE, "the governor may slow CPU %s down", cpu_list_format(&slow).text);
    for (int cpu = -1; (cpu = cpu_list_next(&slow, cpu)) >= 0;)
        report_command(report, "echo performance > " GOVERNOR, cpu);
}

static void report_no_cores(const struct intent *intent, struct report *report)
{
    cpu_set_t isolated = machine_cpus(CPUS "/isolated");
    struct cpu_list list = cpu_list_format(&isolated);

    report_add(report, intent->n_nics > 0 && !intent->is_survey ? VERDICT_ADVICE : VERDICT_OK,
               "without --cores the switch %s; isolated CPUs: %s",
               intent->n_nics > 0 ? "polls NICs only every millisecond" : "sleeps when idle",
               *list.text ? list.text : "none");
}

void check_cores(const struct intent *intent, struct report *report)
{
    cpu_set_t online = machine_cpus(CPUS "/online");
    cpu_set_t whole;

    if (CPU_COUNT(&intent->cores) == 0) {
        report_no_cores(intent, report);
    } else if (check_presence(&intent->cores, &online, report)) {
        whole = check_siblings(&intent->cores, report);
        check_isolation(&whole, &online, report);
        check_nodes(intent, report);
        check_governors(&intent->cores, report);
    }
}
