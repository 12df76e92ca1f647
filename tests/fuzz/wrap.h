/* Replacing a function at link time. meson.build must name it too. */
#pragma once

/* Starts the definition that calls from other files reach instead. */
#define WRAP(type, name, ...)       \
    __typeof__(name) __wrap_##name; \
    __typeof__(name) __real_##name; \
    type __wrap_##name(__VA_ARGS__)

#define REAL(name) __real_##name
