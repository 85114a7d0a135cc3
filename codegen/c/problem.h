/* The canonical problem, whose tables are generated, and what a back end must provide.
 *
 *     minimise x'Px/2 + c'x + d   such that   b - Ax is in {0} x {>= 0} x second-order cones */
#ifndef EW_PROBLEM_H
#define EW_PROBLEM_H

#include "edgewatt_solver.h"
#include "runs.h"
#include "sizes.h"

typedef struct {
    int32_t length, first, sign;
} ew_sign;

extern const ew_term ew_p_map[], ew_c_map[], ew_d_map[], ew_a_map[], ew_b_map[];
extern const ew_run ew_p_runs[], ew_a_runs[];
extern const int32_t ew_cone_sizes[];
extern const ew_sign ew_signs[];

size_t ew_backend_bytes(void);

/* Writes the best answer that it has, and returns the status to report should that fail its check. */
int32_t ew_backend_solve(void *workspace, const double *parameters, const double *start, ew_settings settings,
                         double *answer, int32_t *iterations);

#endif
