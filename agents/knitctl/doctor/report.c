#include "knitctl/doctor/report.h"

#include <stdarg.h>
#include <string.h>

#include "knitctl/doctor/machine.h"
#include "knitctl/print.h"
#include "lib/control_socket.h"
#include "lib/memory.h"

#define PLAIN_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_./:,-"
#define GRUB_FOLDER "/etc/default/grub.d"
#define INDENT "        "

static const char *const verdict_names[] = {"ok", "advice", "fault"};

static json_t *format_string(const char *format, va_list arguments)
{
    struct text_builder text;

    vfprintf(text_builder_start(&text), format, arguments);
    return control_socket_built_string(&text);
}

static json_t *last_finding(const struct report *report)
{
    return json_array_get(report->findings, json_array_size(report->findings) - 1);
}

void report_add(struct report *report, enum verdict verdict, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(report->findings,
                          json_pack("{ss ss so s[] s[] s[] sn}", "check", report->check, "verdict",
                                    verdict_names[verdict], "text", format_string(format, arguments),
                                    "commands", "warnings", "dangerous_commands", "kernel_words"));
    va_end(arguments);
    report->counts[verdict]++;
}

void report_warn(struct report *report, const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(json_object_get(last_finding(report), "warnings"),
                          format_string(format, arguments));
    va_end(arguments);
}

void report_command(struct report *report, const char *format, ...)
{
    json_t *finding = last_finding(report);
    bool is_dangerous = json_array_size(json_object_get(finding, "warnings")) > 0;
    va_list arguments;

    va_start(arguments, format);
    json_array_append_new(json_object_get(finding, is_dangerous ? "dangerous_commands" : "commands"),
                          format_string(format, arguments));
    va_end(arguments);
}

void report_kernel_words(struct report *report, const char *words)
{
    json_object_set_new(last_finding(report), "kernel_words", json_string(words));
    if (!machine_has(GRUB_FOLDER))
        return;
    report_command(report,
                   "echo 'GRUB_CMDLINE_LINUX=\"$GRUB_CMDLINE_LINUX %s\"' > " GRUB_FOLDER "/knit-%s.cfg",
                   words, report->check);
    report_command(report, "update-grub");
}

char *report_quote(const char *text)
{
    struct text_builder word;
    FILE *out;

    if (*text && !text[strspn(text, PLAIN_CHARACTERS)])
        return memory_format("%s", text);
    out = text_builder_start(&word);
    fputc('\'', out);
    for (; *text; text++) {
        if (*text == '\'')
            fputs("'\\'", out);
        fputc(*text, out);
    }
    fputc('\'', out);
    return text_builder_finish(&word);
}

static void print_lines(const char *start, json_t *lines)
{
    json_t *line;
    size_t i;

    json_array_foreach (lines, i, line) {
        printf(INDENT "%s", start);
        print_value(line);
        putchar('\n');
    }
}

static void print_finding(json_t *finding)
{
    const char *words = json_string_value(json_object_get(finding, "kernel_words"));

    printf("%-7s %s: ", json_string_value(json_object_get(finding, "verdict")),
           json_string_value(json_object_get(finding, "check")));
    print_value(json_object_get(finding, "text"));
    putchar('\n');
    if (words)
        printf(INDENT "# Add %s to the kernel's command line, and reboot.\n", words);
    print_lines("", json_object_get(finding, "commands"));
    print_lines("# WARNING: ", json_object_get(finding, "warnings"));
    print_lines("# ", json_object_get(finding, "dangerous_commands")); /* so that pasting them does nothing */
}

void report_print(const struct report *report, bool as_json)
{
    unsigned n_faults = report->counts[VERDICT_FAULT];
    unsigned n_advice = report->counts[VERDICT_ADVICE];
    json_t *finding;
    size_t i;

    if (as_json) {
        json_t *result =
            json_pack("{si si sO}", "faults", n_faults, "advice", n_advice, "findings", report->findings);

        json_dumpf(result, stdout, JSON_INDENT(2));
        putchar('\n');
        json_decref(result);
        return;
    }
    json_array_foreach (report->findings, i, finding)
        print_finding(finding);
    printf("\nFaults: %u. Advice: %u.%s\n", n_faults, n_advice,
           n_faults + n_advice ? " Nothing was changed; the commands are for a root shell." : "");
}
