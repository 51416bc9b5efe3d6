/* Run-time choice of the instruction set, and OpenMP calls that also compile without it. */
#ifndef SS_DISPATCH_H
#define SS_DISPATCH_H

#if defined(__x86_64__) && defined(__GNUC__) && !defined(SS_PORTABLE)
#include <stdlib.h>
#include <string.h>

#define SS_HAVE_AVX2 1
#define SS_TARGET_AVX2 __attribute__((target("avx2,fma")))

static int ss_avx2_is_chosen;

/* Runs when a module is loaded. */
__attribute__((constructor)) static void ss_choose_instructions(void) {
    const char *wish = getenv("SEMISMOOTH_SIMD");
    __builtin_cpu_init();
    ss_avx2_is_chosen = __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") &&
                        !(wish && !strcmp(wish, "portable"));
}

static inline int ss_use_avx2(void) { return ss_avx2_is_chosen; }
#else
#define SS_HAVE_AVX2 0
#define SS_TARGET_AVX2
static inline int ss_use_avx2(void) { return 0; }
#endif

#define SS_INLINE static inline __attribute__((always_inline))
#define SS_OUTLINED static __attribute__((noinline, unused))

/* Lane by lane, `yes` where the comparison of vectors holds, and else `no`. */
#define SS_SELECT(holds, yes, no) \
    ((__typeof__(yes))(((holds) & (__typeof__(holds))(yes)) | (~(holds) & (__typeof__(holds))(no))))

#ifdef _OPENMP
#include <omp.h>
#define SS_HAVE_OPENMP 1
static inline int ss_thread_id(void) { return omp_get_thread_num(); }
static inline int ss_team_size(void) { return omp_get_num_threads(); }
static inline void ss_release_threads(void) { omp_pause_resource_all(omp_pause_soft); }
static inline int ss_swap_active_levels(int levels) {
    int previous = omp_get_max_active_levels();
    omp_set_max_active_levels(levels);
    return previous;
}
#else
#define SS_HAVE_OPENMP 0
static inline int ss_thread_id(void) { return 0; }
static inline int ss_team_size(void) { return 1; }
static inline void ss_release_threads(void) {}
static inline int ss_swap_active_levels(int levels) { return levels; }
#endif

#endif
