/* The interface of every generated solver. The manifest beside it says where each named value sits. */
#ifndef EDGEWATT_SOLVER_H
#define EDGEWATT_SOLVER_H

#include <stddef.h>
#include <stdint.h>

#define EW_ABI 1

enum ew_status { EW_SOLVED = 0, EW_ITERATION_LIMIT = 1, EW_FAILED = 2, EW_BAD_PARAMETER = 3 };

/* Residuals are relative, and are computed from the answer, not taken from the back end. */
typedef struct {
    double objective;
    double primal_residual;
    double dual_residual;
    double gap;
    int32_t iterations;
} ew_info;

int32_t ew_abi(void);

/* `answer` receives the variables, the equalities' duals, then the cones' duals. */
int32_t ew_solve(const double *parameters, double *answer, ew_info *info);

#endif
