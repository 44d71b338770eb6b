"""The controller in C99, with no allocation and no library. It follows `sampled` line by line.

In a 32-bit float, a slow state would drop its small changes, and the terms of a model's row would
not cancel. So each state is a sum of two floats, and is changed by the error-free sum of Knuth and
product of Dekker (1971). With 64 bits, the second part stays zero.
"""

import numpy as np

from ._program import Program, filled, literal, table_texts

_TEMPLATE = """\
/*
$header
 *
 * Call ${name}_step once in each sample:
 *
 *     static ${name}_state loop;
 *     ${name}_init(&loop);
 *     ${name}_reset(&loop, r, y, u);    if the plant is running, with the output u
 *     u = ${name}_step(&loop, r, y);    r is the set point, and y the measurement
 *
 * Include this file, or compile it alone and define ${macro}_DECLARATIONS_ONLY before you include
 * it elsewhere. To compute in 32 bits, define ${macro}_FLOAT wherever it is compiled or included.
 * Do not compile it with -ffast-math or -Ofast, under which a NaN passes unnoticed.
 */

#ifndef ${macro}_DECLARED
#define ${macro}_DECLARED

#ifdef ${macro}_FLOAT
typedef float ${name}_real;
#define ${macro}_LARGEST FLT_MAX
#define ${name}_init ${name}_init_f /* so that files which disagree on the type do not link */
#else
typedef double ${name}_real;
#define ${macro}_LARGEST DBL_MAX
#endif

/* The number high + low. In 32 bits, `low` keeps the small changes that `high` would drop. */
typedef struct { ${name}_real high, low; } ${name}_wide;

@#define ${macro}_STATES $states
@#define ${macro}_WINDOWS $windows
@#define ${macro}_COLUMNS (${macro}_STATES + 2 + ${macro}_WINDOWS)
@#define ${macro}_DEPTH ${depth}L
@
typedef struct {
    ${name}_real output; /* the last output */
    unsigned long refused; /* how many calls were ignored, since a value was not finite */
    int is_manual, has_started, takes_over;
    ${name}_real manual_output, last_r, last_y;
    ${name}_wide integral, derivative, filtered, limited;
@    ${name}_real y_rest, u_rest; /* the operating point */
@    ${name}_wide gap; /* the part of the set point that is not followed yet */
@    ${name}_real glide; /* the last change of that */
@    ${name}_wide values[${macro}_COLUMNS]; /* the states, r, y, and a sum for each window */
@    ${name}_wide fresh[${macro}_WINDOWS]; /* each of those sums, begun anew */
@    long counted[${macro}_WINDOWS]; /* the terms in it so far */
@    ${name}_real past[${macro}_DEPTH]; /* a ring of past outputs */
@    long latest;
} ${name}_state;

#ifdef __cplusplus
extern "C" {
#endif

/* Before any other call. The controller starts in auto, from an output of 0. */
void ${name}_init(${name}_state *c);
/* Put the controller at rest at this set point, measurement and output. */
void ${name}_reset(${name}_state *c, ${name}_real r, ${name}_real y, ${name}_real u);
/* Hold the output at u, within the limits. To hold the last one, pass c->output. */
void ${name}_manual(${name}_state *c, ${name}_real u);
/* Return to automatic control, without a bump. */
void ${name}_auto(${name}_state *c);
/* The output for one sample. If r or y is not finite, the last output, and nothing changes. */
${name}_real ${name}_step(${name}_state *c, ${name}_real r, ${name}_real y);

#ifdef __cplusplus
}
#endif
#endif

#ifndef ${macro}_DECLARATIONS_ONLY

#include <float.h>

#define ${macro}_REAL(x) ((${name}_real)(x))
@#define ${macro}_WIDE(high, low) {${macro}_REAL(high), ${macro}_REAL(low)}
#define ${macro}_HAS_64_BITS (sizeof(${name}_real) >= 8)

$constants

@/* A window is the sum of the outputs from `first` to `last` samples ago. */
@static const struct { long first, last; } ${name}_windows[${macro}_WINDOWS] = {
@$window_rows
@};
@
@/* The models and filters: each row has the weights of `values`. */
@static const ${name}_wide ${name}_weights[${macro}_STATES + 3][${macro}_COLUMNS] = {
@$rows
@};
@
@/* The values at rest, for a set point that is 1 above the measurement. */
@static const ${name}_wide ${name}_rest[${macro}_COLUMNS] = {
@$rest
@};
@
static int ${name}_refuses(${name}_state *c, ${name}_real x)
{
    if (x >= -${macro}_LARGEST && x <= ${macro}_LARGEST) {
        return 0;
    }
    c->refused += 1;
    return 1;
}

static ${name}_wide ${name}_widened(${name}_real x)
{
    const ${name}_wide result = {x, 0};
    return result;
}

/* a + b, with its rounding error. `volatile` keeps an optimiser from cancelling that to zero. */
static ${name}_wide ${name}_exact_sum(${name}_real a, ${name}_real b)
{
    volatile ${name}_real sum = a + b;
    volatile ${name}_real of_b = sum - a;
    volatile ${name}_real of_a = sum - of_b;
    volatile ${name}_real lost_of_a = a - of_a, lost_of_b = b - of_b;
    const ${name}_wide result = {sum, lost_of_a + lost_of_b};
    return result;
}

static ${name}_wide ${name}_plus(${name}_wide a, ${name}_real b)
{
    ${name}_wide sum;

    if (${macro}_HAS_64_BITS) {
        return ${name}_widened(a.high + b);
    }
    sum = ${name}_exact_sum(a.high, b);
    return ${name}_exact_sum(sum.high, sum.low + a.low);
}

static ${name}_real ${name}_minus(${name}_wide a, ${name}_wide b)
{
    volatile ${name}_real high = a.high - b.high;
    return high + (a.low - b.low);
}

static ${name}_wide ${name}_within(${name}_wide x, ${name}_real low, ${name}_real high)
{
    if (x.high < low || (x.high <= low && x.low < 0)) {
        return ${name}_widened(low);
    }
    return x.high > high || (x.high >= high && x.low > 0) ? ${name}_widened(high) : x;
}

@/* The first 12 of a float's 24 bits. The product of two such halves is exact. */
@static ${name}_real ${name}_upper_half(${name}_real x)
@{
@    volatile ${name}_real scaled = 4097 * x;
@    volatile ${name}_real excess = scaled - x;
@    volatile ${name}_real half = scaled - excess;
@    return half;
@}
@
@/* sum + a b. All the rounding is gathered in `low`, which may outgrow the last bit of `high`. */
@static ${name}_wide ${name}_plus_product(${name}_wide sum, ${name}_wide a, ${name}_wide b)
@{
@    if (${macro}_HAS_64_BITS) {
@        return ${name}_plus(sum, (a.high + a.low) * b.high);
@    }
@    if (a.high < 0 || a.high > 0) {
@        const ${name}_real a1 = ${name}_upper_half(a.high), b1 = ${name}_upper_half(b.high);
@        volatile ${name}_real a2 = a.high - a1, b2 = b.high - b1, product = a.high * b.high;
@        volatile ${name}_real lost = a1 * b1 - product;
@
@        lost += a1 * b2;
@        lost += a2 * b1;
@        lost += a2 * b2 + (a.high * b.low + a.low * b.high) + sum.low;
@        sum = ${name}_exact_sum(sum.high, product);
@        sum.low += lost;
@    }
@    return sum;
@}
@
@static void ${name}_start(${name}_state *c, ${name}_real r, ${name}_real y, ${name}_real u)
@{
@    const ${name}_wide zero = {0, 0}, error = ${name}_plus(${name}_widened(r), -y);
@    const ${name}_wide followed = ${name}_glides > 0 ? zero : error;
@
@    c->y_rest = y;
@    c->u_rest = u;
@    c->gap = ${name}_glides > 0 ? error : zero;
@    c->glide = 0;
@    c->latest = 0;
@    for (long i = 0; i < ${macro}_COLUMNS; i++) {
@        c->values[i] = ${name}_plus_product(zero, ${name}_rest[i], followed);
@    }
@    for (long i = 0; i < ${macro}_WINDOWS; i++) {
@        c->fresh[i] = zero;
@        c->counted[i] = 0;
@    }
@    for (long i = 0; i < ${macro}_DEPTH; i++) {
@        c->past[i] = 0;
@    }
@}
@
@/* Store an output, and move each window on. A sum that was begun anew takes the place of the
@ * running one whenever it is complete, so that no rounding builds up. */
@static void ${name}_remember(${name}_state *c, ${name}_real u)
@{
@    for (long i = 0; i < ${macro}_WINDOWS; i++) {
@        const long first = ${name}_windows[i].first, last = ${name}_windows[i].last;
@        const ${name}_real leaving = c->past[(c->latest + last - 1) % ${macro}_DEPTH];
@        const long next = (c->latest + first - 2) % ${macro}_DEPTH;
@        const ${name}_real entering = first > 1 ? c->past[next] : u;
@        ${name}_wide *sum = &c->values[${macro}_STATES + 2 + i];
@
@        c->fresh[i] = ${name}_plus(c->fresh[i], entering);
@        if (++c->counted[i] > last - first) {
@            *sum = c->fresh[i];
@            c->fresh[i] = ${name}_widened(0);
@            c->counted[i] = 0;
@        } else {
@            *sum = ${name}_plus(${name}_plus(*sum, entering), -leaving);
@        }
@    }
@    c->latest = (c->latest + ${macro}_DEPTH - 1) % ${macro}_DEPTH;
@    c->past[c->latest] = u;
@}
@
@/* One sample of the models and filters. It turns r and y into what the PID is to see, and
@ * returns the offset. All three are changes from the operating point. */
@static ${name}_real ${name}_predict(${name}_state *c, ${name}_real *r, ${name}_real *y)
@{
@    const ${name}_wide target = ${name}_plus(${name}_widened(*r), -c->y_rest);
@    ${name}_wide found[${macro}_STATES + 3];
@
@    c->values[${macro}_STATES] = ${name}_plus(${name}_plus(target, -c->gap.high), -c->gap.low);
@    c->values[${macro}_STATES + 1] = ${name}_plus(${name}_widened(*y), -c->y_rest);
@    for (long row = 0; row < ${macro}_STATES + 3; row++) {
@        found[row] = ${name}_widened(0);
@        for (long i = 0; i < ${macro}_COLUMNS; i++) {
@            found[row] = ${name}_plus_product(found[row], ${name}_weights[row][i], c->values[i]);
@        }
@        found[row] = ${name}_plus(found[row], 0); /* so that `high` has all that it can hold */
@    }
@    for (long i = 0; i < ${macro}_STATES; i++) {
@        c->values[i] = ${name}_plus(${name}_plus(c->values[i], found[i].high), found[i].low);
@    }
@    *r = found[${macro}_STATES].high;
@    *y = found[${macro}_STATES + 1].high;
@    return found[${macro}_STATES + 2].high;
@}
@
void ${name}_init(${name}_state *c)
{
    c->refused = 0;
    c->is_manual = c->has_started = c->takes_over = 0;
    c->output = c->manual_output = c->last_r = c->last_y = 0;
    c->integral = c->derivative = c->filtered = c->limited = ${name}_widened(0);
@    ${name}_start(c, 0, 0, 0);
}

void ${name}_reset(${name}_state *c, ${name}_real r, ${name}_real y, ${name}_real u)
{
    ${name}_real added = 0; /* to the PID's output */

    if (${name}_refuses(c, r) || ${name}_refuses(c, y) || ${name}_refuses(c, u)) {
        return;
    }
@    ${name}_start(c, r, y, u);
@    added = u + ${name}_predict(c, &r, &y);
    c->has_started = 1;
    c->last_r = r;
    c->last_y = y;
    c->output = u;
    c->limited = ${name}_widened(u);
    c->derivative = ${name}_widened(0);
    c->filtered = ${name}_plus(c->limited, -added);
    c->integral = ${name}_plus(c->filtered, -${name}_kp * (${name}_weight_p * r - y));
}

void ${name}_manual(${name}_state *c, ${name}_real u)
{
    if (!${name}_refuses(c, u)) {
        c->is_manual = 1;
        c->manual_output = u;
    }
}

void ${name}_auto(${name}_state *c)
{
    if (c->is_manual && !c->has_started) {
        c->output = c->manual_output;
        c->integral = c->filtered = c->limited = ${name}_widened(c->output);
        c->takes_over = 1;
    }
    c->is_manual = 0;
}

${name}_real ${name}_step(${name}_state *c, ${name}_real r, ${name}_real y)
{
    const ${name}_real h = ${name}_sample_time;
    const ${name}_real share = h / (${name}_output_filter + h);
    ${name}_real added = 0; /* to the PID's output */
    ${name}_real proportional, moved, change, gained;
    ${name}_wide unfiltered, wanted, output;
@    ${name}_real offset;
@    ${name}_wide fed; /* to the models */

    if (${name}_refuses(c, r) || ${name}_refuses(c, y)) {
        return c->output;
    }
@    if (!c->has_started) {
@        const int is_held = c->is_manual || c->takes_over;
@        output = ${name}_within(${name}_widened(c->manual_output), ${name}_low, ${name}_high);
@        ${name}_reset(c, is_held ? r : y, y, is_held ? output.high : 0);
@    }
@    if (c->is_manual && ${name}_glides > 0) {
@        c->gap = ${name}_plus(${name}_widened(r), -y);
@    }
@    offset = ${name}_predict(c, &r, &y);
@    added = c->u_rest + offset;

    /* The PID, by backward differences. */
    proportional = ${name}_kp * (${name}_weight_p * r - y);
    if (!c->has_started) {
        c->last_r = r;
        c->last_y = y;
        if (c->takes_over) {
            c->integral = ${name}_plus(c->integral, -proportional);
        }
    }
    moved = r - c->last_r;
@    moved -= c->glide; /* which the derivative is not to see */
    change = ${name}_kd * (${name}_weight_d * moved - (y - c->last_y)) - h * c->derivative.high;
    c->derivative = ${name}_plus(c->derivative, change / (${name}_filter_time + h));
    gained = ${name}_ki * h * (r - y);
    unfiltered = ${name}_plus(${name}_plus(c->integral, proportional), gained + c->derivative.high);
    c->filtered = ${name}_plus(c->filtered, share * ${name}_minus(unfiltered, c->filtered));
    wanted = ${name}_plus(c->filtered, added);

    /* The mode and the limits. */
    output = c->is_manual ? ${name}_widened(c->manual_output) : wanted;
    if (c->has_started) {
        const ${name}_real move = ${name}_minus(output, c->limited), most = ${name}_largest_move;
        if (move > most || move < -most) {
            output = ${name}_plus(c->limited, move > 0 ? most : -most);
        }
    }
    output = ${name}_within(output, ${name}_low, ${name}_high);

    /* The integral and the output filter follow the real output. */
@    c->glide = 0;
    if (c->is_manual) {
        c->filtered = ${name}_plus(output, -added);
        c->integral = ${name}_plus(${name}_plus(c->filtered, -proportional), -c->derivative.high);
    } else {
        const ${name}_real cut_off = ${name}_minus(output, wanted);
@        c->glide = ${name}_fading * c->gap.high;
@        c->gap = ${name}_plus(c->gap, -c->glide);
@        gained -= ${name}_fading * c->integral.high;
        c->integral = ${name}_plus(c->integral, gained + ${name}_tracking * (cut_off / share));
        c->filtered = ${name}_plus(c->filtered, cut_off);
    }
@    fed = ${name}_plus(${name}_plus(output, -c->u_rest), -${name}_withheld * offset);
@    ${name}_remember(c, fed.high);
    c->has_started = 1;
    c->last_r = r;
    c->last_y = y;
    c->limited = output;
    c->output = output.high;
    return c->output;
}

#endif
"""


def source(program: Program, name: str, header: list[str]) -> str:
    macro = name.upper()

    def wide(value: float) -> str:
        """Split here, since a compiler with no 64-bit type reads only 32 bits of a number."""
        high = float(np.float32(value))
        return f"{macro}_WIDE({high!r},{value - high!r})" if value else "{0,0}"

    constants = (
        f"static const {name}_real {name}_{each.name} = "
        f"{macro}_REAL({literal(each.value, f'{macro}_LARGEST')}); /* {each.meaning} */"
        for each in program.constants
    )
    return filled(
        _TEMPLATE,
        program,
        header="\n".join(f" * {line}".rstrip() for line in header),
        name=name,
        macro=macro,
        constants="\n".join(constants),
        **table_texts(program.structure, "{}", "/* {} */", wide),
    )
