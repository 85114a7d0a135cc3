/* With a NaN as their first argument, these return a bound. */
#ifndef NUMBERS_H
#define NUMBERS_H

static inline double least(double a, double b) { return a < b ? a : b; }
static inline double most(double a, double b) { return a > b ? a : b; }
static inline double clamp(double value, double low, double high) { return least(most(value, low), high); }

#endif
