"""Sparse Cholesky factorisation along a dissection tree: the symbolic phase, and the calls."""

import numpy as np

from libc.string cimport memset


cdef extern from "multifrontal.h" nogil:
    ctypedef struct quad:
        pass

    ctypedef struct ss_node:
        Py_ssize_t first, pivots, left, right, border_at, border, entries_at, entries
        Py_ssize_t panel_at, scratch, parallel

    ctypedef struct ss_tree:
        const ss_node *nodes
        const int *order
        const int *borders
        const int *places
        const int *sources
        const Py_ssize_t *targets
        quad *factor
        const double *values
        double shift
        const double *rhs
        double *ordered
        double *solution

    Py_ssize_t ss_strips(Py_ssize_t rows)
    Py_ssize_t ss_strip_start(Py_ssize_t r, Py_ssize_t width)
    Py_ssize_t ss_update_size(const ss_node *node)
    bint ss_factorize(const ss_tree *tree, const ss_node *root, quad *scratch, int threads)
    void ss_solve(const ss_tree *tree, const ss_node *root, quad *scratch, int threads)


cdef class Plan:
    """The fronts of a symmetric CSC pattern, for `tree` rows of (pivots, left, right) in postorder.

    `separates` is false, and the plan unusable, if the pattern couples two sibling subtrees.
    """

    cdef readonly bint separates
    cdef readonly double flops
    cdef readonly Py_ssize_t factor_size, scratch_size  # in doubles
    cdef int threads
    cdef const int[::1] order, indptr, indices
    cdef int[::1] rank, row, seen, borders, places, sources
    cdef Py_ssize_t[::1] targets
    cdef Py_ssize_t[:, ::1] table
    cdef ss_node *nodes
    cdef ss_node *root

    def __init__(self, indptr, indices, order, const int[:, ::1] tree, int threads):
        cdef Py_ssize_t n = len(order), k, first = 0, used = 0, entries = 0, panels = 0, width
        cdef ss_node *node
        self.indptr, self.indices, self.order, self.threads = indptr, indices, order, threads
        self.rank, self.row = np.empty(n, np.intc), np.empty(n, np.intc)
        self.seen = np.full(n, -1, np.intc)
        self.borders, self.places = np.empty(6 * n, np.intc), np.empty(6 * n, np.intc)
        self.sources = np.empty(len(indices), np.intc)
        self.targets = np.empty(len(indices), np.intp)
        self.table = np.zeros((tree.shape[0], sizeof(ss_node) // sizeof(Py_ssize_t)), np.intp)
        self.nodes = <ss_node *>&self.table[0, 0]
        self.root = self.nodes + tree.shape[0] - 1
        for k in range(n):
            self.rank[self.order[k]] = k
        for k in range(tree.shape[0]):
            node = self.nodes + k
            node.pivots, node.left, node.right = tree[k, 0], tree[k, 1], tree[k, 2]
            node.first, node.border_at = first, used
            node.entries_at, node.panel_at = entries, panels
            if used + n > self.borders.shape[0]:
                self.borders = np.resize(self.borders, 2 * (used + n))
                self.places = np.resize(self.places, 2 * (used + n))
            if not self.find_border(node):
                return
            self.map_front(node)
            first, used, entries = first + node.pivots, used + node.border, entries + node.entries
            width = ss_strips(node.pivots)
            panels += ss_strip_start(width + ss_strips(node.border), width)
            self.flops += node.pivots * (
                node.pivots ** 2 / 3.0 + <double>node.border * (node.pivots + node.border)
            )
        self.separates = True
        self.factor_size = 4 * panels
        self.scratch_size = 4 * self.plan_scratch(self.root, threads)

    cdef bint find_border(self, ss_node *node) noexcept:
        """Merge the children's borders, and insert what the node's own columns add."""
        cdef int *border = &self.borders[node.border_at]
        cdef int *a = border
        cdef int *b = border
        cdef int *a_end = border
        cdef int *b_end = border
        cdef int end = node.first + node.pivots, mark = node - self.nodes, place, column, entry
        cdef Py_ssize_t count = 0, k, hole
        if node.left >= 0:
            a = &self.borders[self.nodes[node.left].border_at]
            b = &self.borders[self.nodes[node.right].border_at]
            a_end, b_end = a + self.nodes[node.left].border, b + self.nodes[node.right].border
        while a < a_end or b < b_end:
            if b == b_end or (a < a_end and a[0] < b[0]):
                place, a = a[0], a + 1
            else:
                place, b = b[0], b + 1
            if place < node.first:
                return False
            if place >= end and self.seen[place] != mark:
                self.seen[place], border[count] = mark, place
                count += 1
        for k in range(node.first, end):
            column = self.order[k]
            for entry in range(self.indptr[column], self.indptr[column + 1]):
                place = self.rank[self.indices[entry]]
                if place >= end and self.seen[place] != mark:
                    hole = count
                    while hole > 0 and border[hole - 1] > place:
                        border[hole] = border[hole - 1]
                        hole -= 1
                    self.seen[place], border[hole] = mark, place
                    count += 1
        node.border = count
        return True

    cdef void map_front(self, ss_node *node) noexcept:
        """Record where the matrix's entries and the children's rows go in the front."""
        cdef Py_ssize_t width = ss_strips(node.pivots), at = node.entries_at, k, side
        cdef int column, entry, place, row
        cdef ss_node *child
        for k in range(node.pivots):
            self.row[node.first + k] = k
        for k in range(node.border):
            self.row[self.borders[node.border_at + k]] = 4 * width + k
        for side in range(2 if node.left >= 0 else 0):
            child = self.nodes + (node.right if side else node.left)
            for k in range(child.border_at, child.border_at + child.border):
                self.places[k] = self.row[self.borders[k]]
        for k in range(node.pivots):
            column = self.order[node.first + k]
            for entry in range(self.indptr[column], self.indptr[column + 1]):
                place = self.rank[self.indices[entry]]
                if place >= node.first + k:
                    row = self.row[place]
                    self.sources[at] = entry
                    self.targets[at] = 4 * (ss_strip_start(row // 4, width) + k) + row % 4
                    at += 1
        node.entries = at - node.entries_at

    cdef Py_ssize_t plan_scratch(self, ss_node *node, int threads) noexcept:
        cdef Py_ssize_t left, right, own = 5 * ss_strips(node.pivots) + ss_strips(node.border)
        node.scratch = own
        if node.left >= 0:
            node.parallel = threads > 1
            left = self.plan_scratch(self.nodes + node.left, (threads + 1) // 2)
            right = self.plan_scratch(self.nodes + node.right, (threads + 1) // 2)
            node.scratch = max(own, left + right if node.parallel else max(left, right))
            node.scratch += ss_update_size(self.nodes + node.left)
            node.scratch += ss_update_size(self.nodes + node.right)
        return node.scratch

    cdef ss_tree view(self, double[::1] factor):
        cdef ss_tree tree
        memset(&tree, 0, sizeof(tree))
        tree.nodes, tree.order, tree.factor = self.nodes, &self.order[0], <quad *>&factor[0]
        tree.borders, tree.places = &self.borders[0], &self.places[0]
        if self.sources.shape[0]:
            tree.sources, tree.targets = &self.sources[0], &self.targets[0]
        return tree

    def factorize(self, const double[::1] values, double shift, factor, double[::1] scratch):
        """Fill `factor`, and return whether the matrix is positive definite."""
        cdef ss_tree tree = self.view(factor)
        cdef bint positive
        tree.values, tree.shift = &values[0] if values.shape[0] else NULL, shift
        with nogil:
            positive = ss_factorize(&tree, self.root, <quad *>&scratch[0], self.threads)
        return positive

    def solve(self, const double[::1] rhs, factor, double[::1] scratch):
        cdef ss_tree tree = self.view(factor)
        result = np.empty(rhs.shape[0])
        cdef double[::1] solution = result, ordered = np.empty(rhs.shape[0])
        tree.rhs, tree.ordered, tree.solution = &rhs[0], &ordered[0], &solution[0]
        with nogil:
            ss_solve(&tree, self.root, <quad *>&scratch[0], self.threads)
        return result
