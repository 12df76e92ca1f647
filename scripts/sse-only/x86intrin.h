/*
 * Stands in for the compiler's header in clang-tidy and in the sanitizers' builds, never in what is shipped.
 * DPDK 22.11 includes it everywhere, but needs only SSE unless built for AVX. Reading the thousands of other
 * intrinsics takes longer than the rest of most files. Code that uses them includes <immintrin.h> itself.
 */
#if defined(__AVX__) || RTE_VER_YEAR > 22
#include_next <x86intrin.h>
#else
#include <nmmintrin.h>
#endif
