/* The multifrontal method (Duff and Reid) on a binary tree of separators.
 *
 * A node eliminates its pivots, and hands its parent an update on its border: the later unknowns
 * that its subtree touches. The two subtrees of a `parallel` node run at once. Sums are
 * formed in the order of the tree, so the result does not depend on the threads.
 */
#include <string.h>

#include "fronts.h"

typedef struct {
    ptrdiff_t first, pivots;       /* its unknowns, as places in the elimination order */
    ptrdiff_t left, right;         /* children, or -1 */
    ptrdiff_t border_at, border;   /* its part of ss_tree's `borders` and `places` */
    ptrdiff_t entries_at, entries; /* its part of `sources` and `targets` */
    ptrdiff_t panel_at;            /* in quads */
    ptrdiff_t scratch;             /* the quads that its subtree needs */
    ptrdiff_t parallel;
} ss_node;

typedef struct {
    const ss_node *nodes;
    const int *order;   /* the unknown at each place of the elimination order */
    const int *borders; /* places in the elimination order, ascending */
    const int *places;  /* the row of each of these in the parent's front */
    const int *sources; /* entries of the matrix ... */
    const ptrdiff_t *targets; /* ... and where they go in their node's panel */
    quad *factor;
    const double *values; /* of the matrix */
    double shift;
    const double *rhs;
    double *ordered, *solution; /* in the elimination order, and in the matrix's */
} ss_tree;

static inline ptrdiff_t ss_update_size(const ss_node *node) {
    return ss_strip_start(ss_strips(node->border), node->border);
}

/* Add the child's update to the parent's columns from..to - 1. These are stored as a trapezoid
 * `width` strips wide, whose first row and column are the parent's `from`. */
SS_INLINE void ss_extend_add(const ss_tree *tree, const ss_node *child, const quad *update,
                             quad *into, ptrdiff_t width, int from, int to) {
    const int *place = tree->places + child->border_at;
    ptrdiff_t low = 0, high = child->border;
    while (low < high && place[low] < from) low++;
    while (high > low && place[high - 1] >= to) high--;
    for (ptrdiff_t r = low / 4; 4 * r < child->border && low < high; r++) {
        const double *strip = (const double *)(update + 2 * r * (r + 1));
        const ptrdiff_t rows = child->border - 4 * r < 4 ? child->border - 4 * r : 4;
        double *target[4];
        for (int i = 0; i < rows; i++) {
            const int row = 4 * r + i < low ? 0 : place[4 * r + i] - from;
            target[i] = (double *)(into + ss_strip_start(row / 4, width)) + row % 4;
        }
        ptrdiff_t j = low;
        const ptrdiff_t full = rows < 4 ? 0 : 4 * r < high ? 4 * r + 1 : high;
        if (j < full && target[3] == target[0] + 3)
            for (; j < full; j++)
                *(quad *)(target[0] + 4 * (place[j] - from)) += *(const quad *)(strip + 4 * j);
        for (; j < full; j++) {
            const ptrdiff_t column = 4 * (ptrdiff_t)(place[j] - from);
#pragma GCC unroll 4
            for (int i = 0; i < 4; i++) target[i][column] += strip[4 * j + i];
        }
        for (int i = 0; i < rows; i++)
            for (ptrdiff_t k = j; k < high && k <= 4 * r + i; k++)
                target[i][4 * (place[k] - from)] += strip[4 * k + i];
    }
}

/* What a node does once its children have left their results in `below`. */
SS_INLINE int ss_factor_node(int avx2, const ss_tree *tree, const ss_node *node,
                             quad *const below[2], quad *update, quad *scratch) {
    const ptrdiff_t width = ss_strips(node->pivots), border = ss_strips(node->border);
    const ptrdiff_t children[2] = {node->left, node->right};
    quad *panel = tree->factor + node->panel_at;
    memset(panel, 0, ss_strip_start(width + border, width) * sizeof(quad));
    for (ptrdiff_t k = node->entries_at; k < node->entries_at + node->entries; k++)
        ((double *)panel)[tree->targets[k]] = tree->values[tree->sources[k]];
    for (ptrdiff_t k = tree->shift ? 0 : node->pivots; k < 4 * width; k++)
        panel[ss_strip_start(k / 4, width) + k][k % 4] += k < node->pivots ? tree->shift : 1;
    for (int k = 0; k < 2 && node->left >= 0; k++)
        ss_extend_add(tree, tree->nodes + children[k], below[k], panel, width, 0, 4 * width);
    const int positive = ss_factor_front(avx2, panel, update, width, border);
    for (int k = 0; k < 2 && node->left >= 0; k++)
        ss_extend_add(tree, tree->nodes + children[k], below[k], update, border, 4 * width,
                      4 * (width + border));
    return positive;
}

SS_INLINE int ss_forward_node(int avx2, const ss_tree *tree, const ss_node *node,
                              quad *const below[2], quad *update, quad *scratch) {
    const ptrdiff_t width = ss_strips(node->pivots), border = ss_strips(node->border);
    double *w = (double *)scratch;
    memset(w, 0, (width + border) * sizeof(quad));
    for (ptrdiff_t k = 0; k < node->pivots; k++) w[k] = tree->rhs[tree->order[node->first + k]];
    for (int side = 0; side < 2 && node->left >= 0; side++) {
        const ss_node *child = tree->nodes + (side ? node->right : node->left);
        for (ptrdiff_t k = 0; k < child->border; k++)
            w[tree->places[child->border_at + k]] += ((double *)below[side])[k];
    }
    ss_forward_front(tree->factor + node->panel_at, width, border, w);
    memcpy(tree->ordered + node->first, w, node->pivots * sizeof(double));
    memcpy(update, w + 4 * width, border * sizeof(quad));
    return 1;
}

/* Runs before the node's children, and passes them nothing but `ordered`. */
SS_INLINE int ss_backward_node(int avx2, const ss_tree *tree, const ss_node *node,
                               quad *const below[2], quad *update, quad *scratch) {
    const ptrdiff_t width = ss_strips(node->pivots), border = ss_strips(node->border);
    double *w = (double *)scratch;
    memset(w, 0, (width + border) * sizeof(quad));
    memcpy(w, tree->ordered + node->first, node->pivots * sizeof(double));
    for (ptrdiff_t k = 0; k < node->border; k++)
        w[4 * width + k] = tree->ordered[tree->borders[node->border_at + k]];
    ss_backward_front(tree->factor + node->panel_at, width, border, w, scratch + width + border);
    for (ptrdiff_t k = 0; k < node->pivots; k++)
        tree->solution[tree->order[node->first + k]] = tree->ordered[node->first + k] = w[k];
    return 1;
}

typedef int (*ss_visitor)(const ss_tree *, const ss_node *, quad *const[2], quad *, quad *);

#define SS_VISITOR(name, isa, target, avx2)                                                     \
    target static int name##_##isa(const ss_tree *tree, const ss_node *node,                    \
                                   quad *const below[2], quad *update, quad *scratch) {         \
        return ss_##name##_node(avx2, tree, node, below, update, scratch);                      \
    }
#define SS_VISITORS(name) SS_VISITOR(name, portable, , 0) SS_VISITOR(name, avx2, SS_TARGET_AVX2, 1)
SS_VISITORS(factor)
SS_VISITORS(forward)
SS_VISITORS(backward)
#define SS_PICK_VISITOR(name) (ss_use_avx2() ? name##_avx2 : name##_portable)

/* A node's scratch holds its children's updates, `below`, and then the room that is returned. Its
 * subtrees work there, side by side if they run at once. */
static inline quad *ss_lay_out(const ss_tree *tree, const ss_node *node, quad *scratch,
                               quad *below[2]) {
    below[0] = below[1] = scratch;
    if (node->left < 0) return scratch;
    below[1] += ss_update_size(tree->nodes + node->left);
    return below[1] + ss_update_size(tree->nodes + node->right);
}

/* Visit a subtree on this thread, children first or else `downward`. */
static int ss_walk(const ss_tree *tree, const ss_node *node, ss_visitor visit, int downward,
                   quad *update, quad *scratch) {
    quad *below[2], *room = ss_lay_out(tree, node, scratch, below);
    const ptrdiff_t children[2] = {node->left, node->right};
    if (downward) visit(tree, node, below, update, room);
    for (int k = 0; k < 2 && node->left >= 0; k++) {
        const int side = k ^ downward; /* downward, through the factor from its end */
        if (!ss_walk(tree, tree->nodes + children[side], visit, downward, below[side], room))
            return 0;
    }
    return downward || visit(tree, node, below, update, room);
}

/* The work at the end of `depth` turns from the root, which are the bits of `path`: a parallel
 * node alone, or else a whole subtree. */
static int ss_work_at(const ss_tree *tree, const ss_node *node, ss_visitor visit, int downward,
                      quad *scratch, int depth, int path) {
    for (quad *update = scratch;; depth--, path /= 2) {
        if (!node->parallel) return depth || ss_walk(tree, node, visit, downward, update, scratch);
        quad *below[2], *room = ss_lay_out(tree, node, scratch, below);
        if (!depth) return visit(tree, node, below, update, room);
        update = below[path % 2];
        scratch = room + (path % 2 ? tree->nodes[node->left].scratch : 0);
        node = tree->nodes + (path % 2 ? node->right : node->left);
    }
}

/* Visit all nodes, and the top levels each in a parallel loop. OpenMP's tasks would be shorter,
 * but crash LLVM's runtime (as of version 14) when the threads that started them come and go. */
static int ss_visit_all(const ss_tree *tree, const ss_node *root, ss_visitor visit, int downward,
                        quad *scratch, int threads) {
    int deepest = 0, ok = 1;
    while (1 << deepest < threads) deepest++;
    for (int level = 0; level <= deepest && ok; level++) {
        const int depth = downward ? level : deepest - level;
#pragma omp parallel for if (depth) num_threads(threads) schedule(dynamic) reduction(&& : ok)
        for (int path = 0; path < 1 << depth; path++)
            ok = ss_work_at(tree, root, visit, downward, scratch, depth, path) && ok;
    }
    return ok;
}

static int ss_factorize(const ss_tree *tree, const ss_node *root, quad *scratch, int threads) {
    return ss_visit_all(tree, root, SS_PICK_VISITOR(factor), 0, scratch, threads);
}

static void ss_solve(const ss_tree *tree, const ss_node *root, quad *scratch, int threads) {
    ss_visit_all(tree, root, SS_PICK_VISITOR(forward), 0, scratch, threads);
    ss_visit_all(tree, root, SS_PICK_VISITOR(backward), 1, scratch, threads);
}
