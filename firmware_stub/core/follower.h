/* Follows the plan between solves, and has the guard keep every limit. */
#ifndef FOLLOWER_H
#define FOLLOWER_H

#include "view.h"

/* The limit by which the guard changed the battery's power. The values are in the register map. */
typedef enum { LIMIT_NONE, LIMIT_BATTERY, LIMIT_RULE, LIMIT_IMPORT, LIMIT_EXPORT } limit;

/* With step -1, the battery aims at zero grid power. */
hal_orders follow(const view *now, const plan *course, int step, limit *acted);

#endif
