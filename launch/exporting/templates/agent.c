/* A step is one product: [input; next memory] = table[step] [observation; memory;@told_part@ 1]. */
#include "@name@.h"

#define READINGS @NAME@_READINGS
#define INPUTS @NAME@_INPUTS
#define MEMORY @memory@
#define ROWS @rows@
#define COLUMNS @columns@
#define TABLES @tables@

typedef @name@_real real;

static const real table[TABLES][ROWS * COLUMNS] = {
@table@
};

/* [observation; memory;@told_part@ 1] at the start. */
static const real start[COLUMNS] = {@start@};

/* What a step that fails applies: zero, or the nearest that the limits allow. */
static const real idle[INPUTS] = {@idle@};
@if limited
static const real least[INPUTS] = {@least@};
static const real most[INPUTS] = {@most@};
@end

/* `volatile` keeps a compiler from calling memcpy instead. */
static void copy(volatile real *to, const real *from, int count)
{
    int i;
    for (i = 0; i < count; i++) to[i] = from[i];
}

static real dot(const real *left, const real *right, int count)
{
    real sum = 0;
    int i;
    for (i = 0; i < count; i++) sum += left[i] * right[i];
    return sum;
}

static int is_finite(real value)
{
    return value >= -@largest@ && value <= @largest@;
}

@if told
#define STATES @NAME@_STATES
#define RANK @rank@

/* A target is mean + root white, and the table acts on white = whitener (target - mean). */
static const real mean[STATES] = {@mean@};
static const real root[STATES][RANK] = {
@root@
};
static const real whitener[RANK][STATES] = {
@whitener@
};

static real size(real value)
{
    return value < 0 ? -value : value;
}

static real whiten(const real *target, int row)
{
    real sum = 0;
    int i;
    for (i = 0; i < STATES; i++) sum += whitener[row][i] * (target[i] - mean[i]);
    return sum;
}

/* Whether the prior allows it, but for rounding. */
static int is_possible(const real *target)
{
    int i, j;
    for (i = 0; i < STATES; i++) {
        real missed = target[i] - mean[i], allowed = @rounding@ * (size(target[i]) + size(mean[i]));
        for (j = 0; j < RANK; j++) {
            real part = root[i][j] * whiten(target, j);
            missed -= part;
            allowed += @tolerance@ * size(part);
        }
        if (!is_finite(missed) || size(missed) > allowed) return 0;
    }
    return 1;
}

static int aim(@name@_state *state, const real *route)
{
    int leg, row;
    for (leg = 0; leg < @NAME@_LEGS; leg++)
        if (!is_possible(route + leg * STATES)) return 0;
    for (leg = 0; leg < @NAME@_LEGS; leg++)
        for (row = 0; row < RANK; row++)
            state->known[READINGS + MEMORY + leg * RANK + row] = whiten(route + leg * STATES, row);
    return 1;
}

int @name@_init(@name@_state *state, const real route[@NAME@_LEGS * STATES])
{
    copy(state->known, start, COLUMNS);
    state->step = 0;
    return aim(state, route);
}
@end
@if untold
void @name@_init(@name@_state *state)
{
    copy(state->known, start, COLUMNS);
    state->step = 0;
}
@end
@if steerable

int @name@_set_target(@name@_state *state, const real target[STATES])
{
    return aim(state, target);
}
@end

int @name@_step(@name@_state *state, const real observation[READINGS], real input[INPUTS])
{
    const real *weights = table[state->step % TABLES];
    int i;

    copy(state->known, observation, READINGS);
    copy(input, idle, INPUTS);
@if finite
    if (state->step >= @NAME@_HORIZON) return 0;
@end
    for (i = 0; i < ROWS; i++, weights += COLUMNS) {
        state->made[i] = dot(weights, state->known, COLUMNS);
        if (!is_finite(state->made[i])) return -1;
    }
@if limited
    for (i = 0; i < INPUTS; i++) {
        if (state->made[i] < least[i]) state->made[i] = least[i];
        if (state->made[i] > most[i]) state->made[i] = most[i];
    }
@end
    copy(input, state->made, INPUTS);
    copy(state->known + READINGS, state->made + INPUTS, MEMORY);
@if finite
    state->step++;
@end
@if endless
    state->step = (state->step + 1) % TABLES;
@end
    return 1;
}
