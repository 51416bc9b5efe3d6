/* The taut string of a signal, in the form of Condat, without branches that depend on the data.
 *
 * On noisy data those of the usual form are mispredicted at nearly every sample. Here the only one
 * is the end of a scan. Weights are read with a stride, which is 0 for a single number.
 */
#include <math.h>
#include <stddef.h>

#include "dispatch.h"

typedef double pair __attribute__((vector_size(16)));
typedef long long pair_mask __attribute__((vector_size(16)));

#define LINE_RESCANS 12 /* looks at a sample, on average, that cost as much as Johnson's method */
#define LINE_GRACE 4096

static inline pair line_max(pair a, pair b) {
#ifdef __SSE2__
    return __builtin_ia32_maxpd(a, b);
#else
    return SS_SELECT(a > b, a, b);
#endif
}

/* Write each flat piece's level at its first sample, and NaN at the others.
 *
 * A scan narrows the range of levels that keep the flow within its weights. When that is empty, the
 * piece ends where the side that was crossed was set, and the rest is scanned again. Smooth signals
 * make that quadratic: it then returns early, with the first sample left and the flow into it.
 */
static ptrdiff_t line_levels(const double *h, const double *weight, ptrdiff_t stride, ptrdiff_t n,
                             double *x, double *inflow) {
    ptrdiff_t first = 0, looks = 0;
    double flow = 0;
    while (first < n) {
        double centre = h[first]; /* keeps an offset out of the sums */
        pair sum = {-flow, flow}, length = {0, 0}; /* lanes: the lower bound; minus the upper */
        pair bound = {-INFINITY, -INFINITY}, set_at = {1, 1}, now;
        ptrdiff_t k = first;
        for (;; k++) {
            double value = h[k] - centre, slack = k < n - 1 ? weight[k * stride] : 0;
            sum += (pair){value, -value};
            length += 1;
            now = (sum - slack) / length;
            x[k] = NAN;
            pair narrowed = line_max(now, bound);
            if (!(narrowed[0] + narrowed[1] <= 0) || k == n - 1) break;
            set_at = line_max(set_at, (pair)((pair_mask)(now >= bound) & (pair_mask)length));
            bound = narrowed;
        }
        int rises = now[0] + bound[1] > 0, falls = now[1] + bound[0] > 0;
        if (!(rises | falls)) { /* the last piece, or a value that is not finite */
            x[first] = centre + now[0];
            if (k < n - 1) break;
            return n;
        }
        double sign = 2 * rises - 1;
        x[first] = centre - sign * bound[rises];
        looks += k - first;
        first += (ptrdiff_t)set_at[rises];
        flow = sign * weight[(first - 1) * stride];
        if (looks > LINE_RESCANS * k + LINE_GRACE) break;
    }
    *inflow = flow;
    return first;
}

/* Spread the levels over their pieces, and write the flow p. `sums` gets the fit, the variation
 * and the duality gap of exactly these arrays.
 */
static void line_finish(const double *h, const double *weight, ptrdiff_t stride, ptrdiff_t n,
                        double *x, double *p, double *sums) {
    pair level = {x[0]}, flow = {0}, zero = {0};
    double before = 0, fit = 0, variation = 0, gap = 0;
    for (ptrdiff_t k = 0; k < n; k++) {
        pair next = {k < n - 1 ? x[k + 1] : NAN}, most = {k < n - 1 ? weight[k * stride] : 0};
        next = SS_SELECT(next == next, next, level);
        double error = level[0] - h[k], jump = next[0] - level[0];
        pair full = {copysign(most[0], jump)};
        flow = SS_SELECT((pair){jump} == zero, flow + (pair){error}, full);
        double feasible = -line_max(-line_max(flow, -most), -most)[0];
        double imbalance = error + (before - feasible), cost = most[0] * fabs(jump);
        x[k] = level[0];
        p[k] = before = feasible;
        fit += error * error;
        variation += cost;
        gap += imbalance * imbalance / 2 + (cost - feasible * jump);
        level = next;
    }
    sums[0] = fit / 2, sums[1] = variation, sums[2] = gap;
}
