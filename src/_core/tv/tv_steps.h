/* The two steps of a sweep, as one kernel for simd.h. */
#include "tv_dual.h"
#include "tv_primal.h"
