#include "controller.h"

#include <math.h>
#include <string.h>

#include "numbers.h"

#define RETRY_MS 10000.0
#define EARLY_MS 5000.0 /* a step's bounds are met when it begins, not after */

static const hal_readings unknown = {NAN, NAN, NAN, NAN, NAN, NAN};
static const hal_orders safe_state = {true, 0, (float)PV_SAFE_CAP_KW, 0};

static void advance_clock(controller *self) {
    const uint32_t ticks = hal_millis();
    self->now_ms += (uint32_t)(ticks - self->ticks);
    self->ticks = ticks;
}

void controller_init(controller *self) {
    memset(self, 0, sizeof *self);
    self->ticks = hal_millis();
    self->seen = unknown;
    self->trust.grid_kw = NAN;
    self->doubt = CAUSE_NO_READINGS;
    self->cause = CAUSE_NO_LEASE;
    self->orders = safe_state;
    hal_command(&self->orders);
}

void controller_grant_lease(controller *self, uint16_t seconds) {
    advance_clock(self);
    self->lease_ends_ms = self->now_ms + 1000.0 * seconds;
}

void controller_take_forecast(controller *self, uint32_t elapsed_ms) {
    advance_clock(self);
    self->forecast.span = (span){self->now_ms - elapsed_ms, SITE_STEPS};
    self->planning = PLANNING_WAITING;
}

static range grid_range(const controller *self) {
    const forecast *ahead = &self->forecast;
    const range now = forecast_range(ahead, step_at(ahead->span, self->now_ms));
    const range soon = forecast_range(ahead, step_at(ahead->span, self->now_ms + EARLY_MS));
    return (range){most(now.lowest_kw, soon.lowest_kw), least(now.highest_kw, soon.highest_kw)};
}

static void cycle(controller *self) {
    if (hal_measure(&self->seen)) {
        self->doubt = trust_readings(&self->trust, &self->seen, self->now_ms);
    } else {
        self->seen = unknown;
        self->doubt = CAUSE_NO_READINGS;
    }
    self->cause = self->now_ms < self->lease_ends_ms ? self->doubt : CAUSE_NO_LEASE;
    if (self->cause != CAUSE_NONE) {
        self->mode = MODE_SAFE_STATE;
        self->limit = LIMIT_NONE;
        self->orders = safe_state;
        self->load.running = false;
    } else {
        const hal_readings *seen = &self->seen;
        const range allowed = grid_range(self);
        if (self->view.pv_lost == !isnan(seen->pv_kw)) self->load.running = false;
        load_update(&self->load, seen->grid_kw, seen->battery_kw + least(seen->pv_kw, 0), allowed);
        view_update(&self->view, seen, &self->orders, self->load.kw, allowed);
        const int step = step_at(self->plan.span, self->now_ms);
        self->mode = step < 0 ? MODE_SELF_CONSUMPTION : self->plan_failed ? MODE_LAST_PLAN : MODE_PLAN;
        self->cause = self->plan_failed ? CAUSE_SOLVER_FAILED : step < 0 ? CAUSE_NO_FORECAST : CAUSE_NONE;
        self->orders = follow(&self->view, &self->plan, step, &self->limit);
    }
    hal_command(&self->orders);
}

/* A new forecast calls for a plan, and so does each new step of the old one. Returns whether it solved. */
static bool think(controller *self) {
    const int step = step_at(self->forecast.span, self->now_ms);
    if (step < 0) {
        self->planning = PLANNING_NONE;
        self->plan_failed = false;
    } else if (self->planning == PLANNING_DONE) {
        if (step != self->planner.first) self->planning = PLANNING_WAITING;
    } else if (self->planning == PLANNING_FAILED) {
        if (self->now_ms >= self->planned_at_ms + RETRY_MS) self->planning = PLANNING_WAITING;
    }
    if (self->planning == PLANNING_WAITING && self->doubt == CAUSE_NONE) {
        planner_begin(&self->planner, &self->forecast, &self->seen, self->now_ms);
        self->planning = PLANNING_BUSY;
    }
    if (self->planning != PLANNING_BUSY) return false;
    const planner_status status = planner_advance(&self->planner, &self->forecast, &self->plan);
    if (status != PLANNER_BUSY) {
        self->plan_failed = status == PLANNER_FAILED;
        self->planning = self->plan_failed ? PLANNING_FAILED : PLANNING_DONE;
        self->planned_at_ms = self->now_ms;
        if (!self->plan_failed) self->plans++;
    }
    return true;
}

bool controller_poll(controller *self) {
    advance_clock(self);
    const bool due = self->now_ms >= self->cycle_due_ms;
    if (due) {
        /* Cycles that were missed are not made up for. */
        self->cycle_due_ms += SITE_CYCLE_MS;
        if (self->cycle_due_ms <= self->now_ms) self->cycle_due_ms = self->now_ms + SITE_CYCLE_MS;
        cycle(self);
    }
    return think(self) || due;
}
