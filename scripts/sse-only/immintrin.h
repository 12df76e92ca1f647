/* As x86intrin.h here, because DPDK takes this header under clang. A C file that names it gets all of it. */
#if defined(__AVX__) || RTE_VER_YEAR > 22 || __INCLUDE_LEVEL__ == 1
#include_next <immintrin.h>
#else
#include <nmmintrin.h>
#endif
