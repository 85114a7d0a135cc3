/* The cones' part of an iteration. Each is {(t, u, v): |(u, v)| <= t}, with an array for each coordinate. */
#include <math.h>

#include "kernel.h"

#define FIRST (EW_N + EW_ZERO_ROWS) /* the node of the first cone's first row */

typedef struct {
    double t, u, v;
} triple;

static inline triple get(const double *values, int i) {
    return (triple){values[i], values[i + EW_TRIPLES], values[i + 2 * EW_TRIPLES]};
}

static inline void put(double *values, int i, triple a) {
    values[i] = a.t;
    values[i + EW_TRIPLES] = a.u;
    values[i + 2 * EW_TRIPLES] = a.v;
}

static inline triple times(double by, triple a) { return (triple){by * a.t, by * a.u, by * a.v}; }
static inline triple plus(triple a, triple b) { return (triple){a.t + b.t, a.u + b.u, a.v + b.v}; }
static inline triple mirrored(triple a) { return (triple){a.t, -a.u, -a.v}; }
static inline double dot(triple a, triple b) { return a.t * b.t + a.u * b.u + a.v * b.v; }
static inline double radius(triple a) { return sqrt(a.u * a.u + a.v * a.v); }

/* The root of t^2 - u^2 - v^2, which rounding must not take to zero. */
static inline double depth(triple a) {
    return sqrt(ew_max(a.t - radius(a), 1e-16 * a.t) * (a.t + radius(a)));
}

/* The hyperbolic rotation that takes (1, 0, 0) to `w`, which has depth 1. `mirrored(w)` undoes it. */
static inline triple rotated(triple w, triple a) {
    const double across = w.u * a.u + w.v * a.v, along = a.t + across / (1 + w.t);
    return (triple){w.t * a.t + across, a.u + along * w.u, a.v + along * w.v};
}

static inline triple scaled(const ew_cones *cones, int i, triple a) {
    return times(cones->eta[i], rotated(get(cones->w, i), a));
}

static inline double rate(triple point, triple step) {
    const double inverse = 1 / depth(point);
    const triple seen = rotated(mirrored(times(inverse, point)), step);
    return (radius(seen) - seen.t) * inverse;
}

static inline triple inside(triple a, double margin) {
    return (triple){ew_max(a.t, radius(a) + margin), a.u, a.v};
}

double ew_cones_place(ew_kernel *k, double centre, double reach) {
    for (int i = 0; i < EW_TRIPLES; i++) {
        const triple dual = get(k->point + FIRST, i);
        const triple slack = inside(get(k->residual + FIRST, i), centre / (fabs(dual.t) + centre / reach));
        put(k->cones.slack, i, slack);
        put(k->point + FIRST, i, inside(dual, centre / slack.t));
    }
    return ew_dot(k->cones.slack, k->point + FIRST, 3 * EW_TRIPLES);
}

/* Finds the scaling W, for which W z = s / W, and puts -W^2 into the Newton system. */
void ew_cones_linearise(ew_kernel *k) {
    for (int i = 0; i < EW_TRIPLES; i++) {
        const triple slack = get(k->cones.slack, i), dual = get(k->point + FIRST, i);
        const double slack_depth = depth(slack), dual_depth = depth(dual), square = slack_depth / dual_depth;
        const triple s = times(1 / slack_depth, slack), z = times(1 / dual_depth, dual);
        triple w = times(1 / sqrt(2 + 2 * ew_max(dot(s, z), 1)), plus(s, mirrored(z)));
        w.t = sqrt(1 + w.u * w.u + w.v * w.v);
        k->cones.eta[i] = sqrt(square);
        put(k->cones.w, i, w);
        const triple diagonal = {2 * w.t * w.t - 1, 2 * w.u * w.u + 1, 2 * w.v * w.v + 1};
        put(k->pivot + FIRST, i, times(-square, diagonal));
        put(k->couplings, i, times(-2 * square, (triple){w.t * w.u, w.t * w.v, w.u * w.v}));
    }
}

void ew_cones_add_scaled(const ew_kernel *k, double sign, const double *restrict in, double *restrict out) {
    for (int i = 0; i < EW_TRIPLES; i++)
        put(out, i, plus(get(out, i), times(sign, scaled(&k->cones, i, scaled(&k->cones, i, get(in, i))))));
}

static double fastest(const double *restrict points, const double *restrict steps, double *restrict rates) {
    double most = 0;
    for (int i = 0; i < EW_TRIPLES; i++) rates[i] = rate(get(points, i), get(steps, i));
    EW_REDUCE(reduction(max : most))
    for (int i = 0; i < EW_TRIPLES; i++) most = ew_max(most, rates[i]);
    return most;
}

/* Finds the slacks' steps from the duals': ds = aim - s - W^2 dz. */
ew_rates ew_cones_complete(ew_kernel *k) {
    ew_cones *cones = &k->cones;
    for (int i = 0; i < 3 * EW_TRIPLES; i++) cones->step[i] = cones->aim[i] - cones->slack[i];
    ew_cones_add_scaled(k, -1, k->step + FIRST, cones->step);
    return (ew_rates){fastest(cones->slack, cones->step, cones->rates),
                      fastest(k->point + FIRST, k->step + FIRST, cones->rates)};
}

ew_prediction ew_cones_predict(ew_kernel *k) {
    ew_clear(k->cones.aim, 3 * EW_TRIPLES);
    const ew_rates rates = ew_cones_complete(k);
    return (ew_prediction){rates, ew_dot(k->cones.step, k->point + FIRST, 3 * EW_TRIPLES),
                           ew_dot(k->cones.step, k->step + FIRST, 3 * EW_TRIPLES)};
}

/* Expects the predictor in `step`. In the cone's Jordan algebra,
 * with l = W z, the aim is W (l \ (centre - weight (ds / W) o (W dz))). */
void ew_cones_aim(ew_kernel *k, double centre, double weight) {
    ew_cones *cones = &k->cones;
    for (int i = 0; i < EW_TRIPLES; i++) {
        const triple l = scaled(cones, i, get(k->point + FIRST, i));
        const triple b = scaled(cones, i, get(k->step + FIRST, i));
        const triple a = times(weight, plus(l, b)); /* -ds / W, in the predictor */
        const triple wanted = {centre + dot(a, b), a.t * b.u + b.t * a.u, a.t * b.v + b.t * a.v};
        const double t = dot(mirrored(l), wanted) / (depth(l) * depth(l));
        const triple quotient = {t, (wanted.u - t * l.u) / l.t, (wanted.v - t * l.v) / l.t};
        put(cones->aim, i, scaled(cones, i, quotient));
    }
}

/* The duals have moved with y. */
double ew_cones_move(ew_kernel *k, double primal) {
    for (int i = 0; i < 3 * EW_TRIPLES; i++) k->cones.slack[i] += primal * k->cones.step[i];
    return ew_dot(k->cones.slack, k->point + FIRST, 3 * EW_TRIPLES);
}
