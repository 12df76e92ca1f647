/*
 * Stands in for the compiler's header in clang-tidy and in the sanitizers' builds, never in what is shipped.
 * DPDK includes it everywhere, but needs only SSE unless it was built for AVX. Reading the thousands of other
 * intrinsics takes longer than the rest of most files. Code that uses them includes <immintrin.h> itself.
 */
#ifdef __AVX__
#include_next <x86intrin.h>
#else
#include <nmmintrin.h>
#endif
