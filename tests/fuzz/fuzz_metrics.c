/* Nodes lie in their metrics. The root's page must still be one that Prometheus can read. */
#include <regex.h>
#include <string.h>

#include "lib/metrics.h"
#include "lib/text.h"
#include "root/node_samples.h"
#include "script.h"

#define NAME "[a-zA-Z][a-zA-Z0-9_]*"
#define LABEL NAME "=\"([^\"\\]|\\\\[\"\\])*\""

enum kind {
    RESULT, /* of the node that the argument chooses, like the next */
    FAILURE,
    FORGET, /* all nodes but that one */
    KINDS,
};

static struct node_samples samples;
static regex_t sample_pattern;

static void add_once(json_t *set, const char *text)
{
    REQUIRE(!json_object_get(set, text));
    REQUIRE(json_object_set_new(set, text, json_true()) == 0); /* so it is UTF-8 */
}

static void check_lines(char *page)
{
    json_t *seen = json_object();
    const char *family = "";

    for (char *rest, *line = strtok_r(page, "\n", &rest); line; line = strtok_r(NULL, "\n", &rest)) {
        for (const char *c = line; *c; c++)
            REQUIRE((unsigned char)*c >= ' ');
        if (text_after(line, "# HELP "))
            continue;
        if (text_after(line, "# TYPE "))
            family = text_after(line, "# TYPE ");
        else
            REQUIRE(regexec(&sample_pattern, line, 0, NULL, 0) == 0 && text_after(line, family) &&
                    *text_after(line, family) == '{');
        *strrchr(line, ' ') = '\0';
        add_once(seen, line);
    }
    json_decref(seen);
}

static void check_page(void)
{
    struct text_builder builder;
    struct metrics metrics = {.stream = text_builder_start(&builder),
                              .imported = node_samples_gather(&samples)};
    char *page;

    metrics_start(&metrics, "knit_own_total", "A family that the root has too.");
    metrics_add(&metrics, METRICS_LABELS({"port", "1"}), 1);
    metrics_finish(&metrics);
    page = text_builder_finish(&builder);
    check_lines(page);
    free(page);
}

static void carry_out(const struct step *step)
{
    const char id[] = {(char)('a' + step->argument % 4), '\0'};
    enum kind kind = step->kind % KINDS;
    json_t *value = kind == RESULT   ? json_loadb((const char *)step->bytes, step->size, 0, NULL)
                    : kind == FORGET ? json_pack("{sb}", id, true)
                                     : NULL;
    struct error error;

    if (kind == FORGET)
        node_samples_keep_only(&samples, value);
    else
        REQUIRE(node_samples_take(&samples, id, "a \"name\"\n", value, &error) !=
                node_samples_have_failed(&samples, id));
    json_decref(value);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static bool has_pattern;
    json_t *nobody = json_object();

    if (!has_pattern)
        REQUIRE(regcomp(&sample_pattern, "^" NAME "\\{" LABEL "(," LABEL ")*\\} [-+.e0-9]+$",
                        REG_EXTENDED | REG_NOSUB) == 0);
    has_pattern = true;
    node_samples_init(&samples);
    script_run((struct reader){data, size}, carry_out);
    check_page();
    node_samples_keep_only(&samples, nobody);
    REQUIRE(samples.size == 0);
    node_samples_release(&samples);
    json_decref(nobody);
    return 0;
}
