/* Sparse arithmetic as runs of consecutive indices, which a compiler turns into vector instructions.
 * A table of runs ends with one of length zero. */
#ifndef EW_RUNS_H
#define EW_RUNS_H

#include <stdint.h>
#include <string.h>

/* With -fopenmp-simd -DEW_SIMD, lets a loop's sums and maxima be taken in any order. No OpenMP is linked. */
#ifdef EW_SIMD
#define EW_PRAGMA(text) _Pragma(#text)
#define EW_REDUCE(...) EW_PRAGMA(omp simd __VA_ARGS__)
#else
#define EW_REDUCE(...)
#endif

/* An array's length, in whole cache lines and never zero. */
#define EW_PAD(count) (((count) / 8 + 1) * 8)

/* out[to + k] += factor * in[from + k * step]. A negative `from` stands for the constant 1. */
typedef struct {
    int32_t length, to, from, step;
    double factor;
} ew_term;

/* A stretch of one diagonal of a matrix, whose values start at `entry`. */
typedef struct {
    int32_t length, row, column, entry;
} ew_run;

static inline double ew_max(double a, double b) { return a > b ? a : b; }
static inline double ew_min(double a, double b) { return a < b ? a : b; }

static inline void ew_clear(double *values, int count) { memset(values, 0, (size_t)count * sizeof *values); }

static inline void ew_copy(double *to, const double *from, int count) {
    memcpy(to, from, (size_t)count * sizeof *to);
}

void ew_add_map(const ew_term *terms, const double *in, double *out);

static inline void ew_map(const ew_term *terms, const double *in, double *out, int count) {
    ew_clear(out, count);
    ew_add_map(terms, in, out);
}

/* out += sign * M in */
void ew_multiply(const ew_run *runs, const double *entries, double sign, const double *in, double *out);

/* out += sign * M' in */
void ew_multiply_transposed(const ew_run *runs, const double *entries, double sign, const double *in,
                            double *out);

double ew_dot(const double *a, const double *b, int count);

/* The largest |residual| / (1 + |scale|). */
double ew_relative(const double *residual, const double *scale, int count);

int ew_all_finite(const double *values, int count);

#endif
