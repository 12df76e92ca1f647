/* Every target's input is a script: steps of a kind, an argument, a 16-bit size and that many bytes. The
 * mutators change one step at a time, so that a change of size leaves the others whole. */
#pragma once

#include <knit/reader.h>
#include <knit/util.h>

struct step {
    uint8_t kind;
    uint8_t argument;
    const uint8_t *bytes;
    size_t size;
};

/* Carries out each step. Its bytes are a block of their own, so that ASan notices a read past them. */
void script_run(struct reader reader, void (*carry_out)(const struct step *step));

/* The bytes with a zero after them. The caller frees the result. */
char *step_text(const struct step *step);

/* Reports a finding, and aborts. */
_Noreturn void script_fail(const char *format, ...) PRINTF_LIKE(1, 2);

#define REQUIRE(condition) ((condition) ? (void)0 : script_fail("%s:%d: %s", __FILE__, __LINE__, #condition))

/* libFuzzer's interface, for which clang has no C header. */
int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);
size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t room);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t room, unsigned seed);
size_t LLVMFuzzerCustomCrossOver(const uint8_t *data, size_t size, const uint8_t *other, size_t other_size,
                                 uint8_t *out, size_t room, unsigned seed);
