/* Sparse LU factors whose pattern and pivots were fixed beforehand. */
#pragma once
#include "base.h"

/* The matrix is block lower triangular in the pivots' order, and only its diagonal blocks are factorised. Row k holds
entries left of its block from `starts[k]`, then L from `lowers[k]`, the inverse pivot at `pivots[k]`, and U until
`starts[k + 1]`. Columns are numbered in the pivots' order. */
typedef struct fs_lu {
    int size;
    int entry_count;      /* The number of entries of the matrix as it is given. */
    const int *positions; /* Where each of those lies among the `values`. */
    const int *diagonal;  /* For each column as it is given, where its diagonal entry lies, or -1. */
    const int *row_order; /* The given row and column of each pivot. */
    const int *column_order;
    const int *starts;
    const int *lowers;
    const int *pivots;
    const int *columns;
    int block_count;
    const int *blocks;    /* The first pivot of each block, and then the size. */
    double *values;
    double *row;          /* Scratch, of `size` numbers. */
} fs_lu;

/* Set the matrix to `scale` times the `entries`, plus `shift` on the diagonal of the first `shifted` columns. An entry
that is not finite counts as zero: a root has no finite slope where a basin is empty, and zero serves there. */
FS_EXPORT void fs_lu_load(fs_lu *lu, const double *entries, double scale, double shift, int shifted);

/* Factorise the loaded matrix in place. Return whether no pivot was zero. */
FS_EXPORT int fs_lu_factor(fs_lu *lu);

/* Replace the right-hand side `vector` by the solution. */
FS_EXPORT void fs_lu_solve(const fs_lu *lu, double *vector);
