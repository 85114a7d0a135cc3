#include "runs.h"

#include <math.h>

void ew_add_map(const ew_term *terms, const double *restrict in, double *restrict out) {
    for (; terms->length; terms++) {
        double *to = out + terms->to;
        const double factor = terms->factor;
        const int length = terms->length;
        if (terms->step) {
            const double *from = in + terms->from;
            for (int k = 0; k < length; k++) to[k] += factor * from[k];
        } else {
            const double value = terms->from < 0 ? factor : factor * in[terms->from];
            for (int k = 0; k < length; k++) to[k] += value;
        }
    }
}

static inline void add_products(double *restrict out, double sign, const double *restrict a,
                                const double *restrict b, int length) {
    for (int k = 0; k < length; k++) out[k] += sign * a[k] * b[k];
}

void ew_multiply(const ew_run *runs, const double *entries, double sign, const double *in, double *out) {
    for (; runs->length; runs++)
        add_products(out + runs->row, sign, entries + runs->entry, in + runs->column, runs->length);
}

void ew_multiply_transposed(const ew_run *runs, const double *entries, double sign, const double *in,
                            double *out) {
    for (; runs->length; runs++)
        add_products(out + runs->column, sign, entries + runs->entry, in + runs->row, runs->length);
}

double ew_dot(const double *a, const double *b, int count) {
    double sum = 0;
    EW_REDUCE(reduction(+ : sum))
    for (int k = 0; k < count; k++) sum += a[k] * b[k];
    return sum;
}

double ew_relative(const double *residual, const double *scale, int count) {
    double worst = 0;
    EW_REDUCE(reduction(max : worst))
    for (int k = 0; k < count; k++) worst = ew_max(worst, fabs(residual[k]) / (1 + fabs(scale[k])));
    return worst;
}

int ew_all_finite(const double *values, int count) {
    double poison = 0; /* zero times NaN or infinity is NaN */
    EW_REDUCE(reduction(+ : poison))
    for (int k = 0; k < count; k++) poison += 0 * values[k];
    return poison == 0;
}
