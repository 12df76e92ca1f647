#include "script.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

#include "lib/memory.h"
#include "lib/prng.h"

#define HEADER_SIZE 4
#define MAX_STEPS 256
#define MAX_GROWTH 64 /* of a step in one mutation */

struct script {
    unsigned count;
    struct step steps[MAX_STEPS + 1];
};

static void split(struct reader reader, struct script *script)
{
    for (script->count = 0; script->count < MAX_STEPS && reader.left >= HEADER_SIZE; script->count++) {
        struct step *step = &script->steps[script->count];

        step->kind = read_u8(&reader);
        step->argument = read_u8(&reader);
        step->size = read_u16(&reader);
        step->size = MIN(step->size, reader.left);
        step->bytes = read_bytes(&reader, step->size);
    }
}

/* Leaves out the steps for which there is no room. `out` may be where the steps lie. */
static size_t join(const struct script *script, uint8_t *out, size_t room)
{
    uint8_t *joined = memory_checked(malloc(room));
    size_t size = 0;

    for (const struct step *step = script->steps; step < script->steps + script->count; step++) {
        if (size + HEADER_SIZE + step->size > room)
            continue;
        joined[size] = step->kind;
        joined[size + 1] = step->argument;
        store_be16(joined + size + 2, step->size);
        memcpy(joined + size + HEADER_SIZE, step->bytes, step->size);
        size += HEADER_SIZE + step->size;
    }
    memcpy(out, joined, size);
    free(joined);
    return size;
}

static void insert(struct script *script, struct step step, struct prng *prng)
{
    unsigned at = prng_below(prng, script->count + 1);

    memmove(script->steps + at + 1, script->steps + at, (script->count++ - at) * sizeof step);
    script->steps[at] = step;
}

static struct step take_out(struct script *script, unsigned at)
{
    struct step step = script->steps[at];

    memmove(script->steps + at, script->steps + at + 1, (--script->count - at) * sizeof step);
    return step;
}

/* Lengths within a message seldom survive a change of its size, so half the changes keep it. */
static void mutate_bytes(struct step *step, uint8_t *room, struct prng *prng)
{
    size_t most = MAX(1, MIN(step->size + prng_below(prng, 2) * MAX_GROWTH, UINT16_MAX));

    memcpy(room, step->bytes, step->size);
    step->size = LLVMFuzzerMutate(room, step->size, most);
    step->bytes = room;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed)
{
    static uint8_t mutated[UINT16_MAX];
    struct prng prng = {seed};
    struct script script;
    unsigned at;

    split((struct reader){data, size}, &script);
    if (script.count == 0)
        return LLVMFuzzerMutate(data, size, room);
    at = prng_below(&prng, script.count);
    switch (prng_below(&prng, 16)) {
    case 0:
        script.steps[at].kind = prng_next(&prng);
        break;
    case 1:
    case 2:
        script.steps[at].argument ^= prng_below(&prng, 2) ? prng_next(&prng) : 1U << prng_below(&prng, 8);
        break;
    case 3:
        insert(&script, script.steps[at], &prng);
        break;
    case 4:
        insert(&script, take_out(&script, at), &prng);
        break;
    case 5:
    case 6:
        take_out(&script, at);
        break;
    default:
        mutate_bytes(&script.steps[at], mutated, &prng);
    }
    return join(&script, data, room);
}

/* Any stretch of the step from one comma to the next, with the first of them. */
static struct reader choose_term(const struct step *step, struct prng *prng)
{
    const uint8_t *end = step->bytes + step->size;
    const uint8_t *start = step->bytes + prng_below(prng, step->size);
    const uint8_t *next;

    start = memchr(start, ',', end - start);
    if (!start)
        return (struct reader){end, 0};
    next = memchr(start + 1, ',', end - start - 1);
    return (struct reader){start, (next ? next : end) - start};
}

/* Text gets a term of the donor's, and anything else has an aligned word replaced by one of the donor's. */
static void graft(struct step *step, const struct step *donor, uint8_t *room, struct prng *prng)
{
    bool is_text = !memchr(step->bytes, 0, step->size);
    size_t at =
        is_text ? (size_t)(choose_term(step, prng).at - step->bytes) : prng_below(prng, step->size / 8) * 8;
    struct reader scion = {donor->bytes, donor->size};
    size_t replaced = 0;
    uint8_t *end;

    if (is_text) {
        scion = choose_term(donor, prng);
    } else {
        read_bytes(&scion, prng_below(prng, donor->size / 8) * 8);
        scion.left = replaced = MIN(MIN(scion.left, 8), step->size - at);
    }
    end = append_bytes(append_bytes(room, step->bytes, at), scion.at, scion.left);
    end = append_bytes(end, step->bytes + at + replaced, step->size - at - replaced);
    step->bytes = room;
    step->size = MIN(end - room, UINT16_MAX);
}

size_t LLVMFuzzerCustomCrossOver(const uint8_t *data, size_t size, const uint8_t *other, size_t other_size,
                                 uint8_t *out, size_t room, unsigned seed)
{
    static uint8_t grafted[2 * UINT16_MAX];
    struct prng prng = {seed};
    const struct step *given;
    struct script script;
    struct script donor;

    split((struct reader){data, size}, &script);
    split((struct reader){other, other_size}, &donor);
    if (script.count == 0 || donor.count == 0)
        return 0;
    given = &donor.steps[prng_below(&prng, donor.count)];
    if (prng_below(&prng, 2))
        insert(&script, *given, &prng);
    else
        graft(&script.steps[prng_below(&prng, script.count)], given, grafted, &prng);
    return join(&script, out, room);
}

void script_run(struct reader reader, void (*carry_out)(const struct step *step))
{
    struct script script;

    split(reader, &script);
    for (struct step *step = script.steps; step < script.steps + script.count; step++) {
        /* NOLINTNEXTLINE(clang-analyzer-optin.portability.UnixAPI): ASan's malloc() takes a size of 0. */
        uint8_t *copy = memory_checked(malloc(step->size));

        step->bytes = memcpy(copy, step->bytes, step->size);
        carry_out(step);
        free(copy);
    }
}

char *step_text(const struct step *step)
{
    return memcpy(memory_zeroed(step->size + 1), step->bytes, step->size);
}

void script_fail(const char *format, ...)
{
    va_list arguments;

    va_start(arguments, format);
    fputs("FINDING: ", stderr);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
    va_end(arguments);
    abort();
}
