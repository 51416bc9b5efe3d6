/* The barest fused primal-dual sweep on an n x n image, as the machine's limit: one weight, fixed
 * steps, no borders, and no care at the seam between threads. Its numbers mean nothing.
 * Prints ns per pixel and sweep. Usage: bare_sweep N SWEEPS THREADS SWEEPS_PER_PASS */
#include <math.h>
#include <omp.h>
#include <stdio.h>
#include <stdlib.h>

static void row(int n, const REAL *restrict h, REAL *restrict u, REAL *restrict bar,
                const REAL *restrict bar_above, REAL *restrict above_y, REAL *restrict above_x,
                const REAL *restrict py, const REAL *restrict px) {
    const REAL relax = 0.02, extrapolate = 0.04, sigma = 6, weight = 0.1;
    for (int j = 0; j < n; j++) {
        REAL change = h[j] - u[j] + py[j] - above_y[j] + px[j] - px[j - 1];
        bar[j] = u[j] + extrapolate * change;
        u[j] += relax * change;
    }
    for (int j = 0; j < n; j++) {
        REAL y = above_y[j] + sigma * (bar[j] - bar_above[j]);
        REAL x = above_x[j] + sigma * (bar_above[j + 1] - bar_above[j]);
        REAL squares = x * x + y * y;
        REAL shrink = weight / SQRT(squares > weight * weight ? squares : weight * weight);
        above_y[j] = shrink * y;
        above_x[j] = shrink * x;
    }
}

int main(int argc, char **argv) {
    if (argc != 5) return 2;
    const int n = atoi(argv[1]), sweeps = atoi(argv[2]), threads = atoi(argv[3]);
    const int depth = atoi(argv[4]);
    const size_t size = (size_t)n * (n + 1) + 256;
    REAL *h = aligned_alloc(64, 4 * size * sizeof(REAL));
    REAL *u = h + size, *py = u + size, *px = py + size;
    for (size_t i = 0; i < size; i++) u[i] = h[i] = rand() / (REAL)RAND_MAX, py[i] = px[i] = 0;
    double best = INFINITY;
    for (int repeat = 0; repeat < 5; repeat++) {
        const double start = omp_get_wtime();
#pragma omp parallel num_threads(threads)
        {
            const int low = 1 + n * omp_get_thread_num() / threads, high = low + n / threads;
            REAL *bars = calloc(2 * depth * (n + 16), sizeof(REAL));
            for (int done = 0; done < sweeps; done += depth) {
                for (int front = low; front < high + depth; front++)
                    for (int l = 0, i = front; l < depth; l++, i--) {
                        if (i < low || i >= high) continue;
                        const size_t at = (size_t)i * n;
                        row(n, h + at, u + at, bars + (2 * l + i % 2) * (n + 16),
                            bars + (2 * l + 1 - i % 2) * (n + 16), py + at - n, px + at - n,
                            py + at, px + at);
                    }
#pragma omp barrier
            }
            free(bars);
        }
        best = fmin(best, omp_get_wtime() - start);
    }
    printf("%g\n", 1e9 * best / sweeps / n / n);
    return 0;
}
