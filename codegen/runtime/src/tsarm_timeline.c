/* The witness of elapsed time: it compares the receiver's time tags with a count that no spoofer
 * sets. The other stages work on the timeline, which is the tags without their jumps.
 * tsarm.model.robust.witnesses.timeline is the same in Python. */
#include <string.h>

#include "tsarm_robust.h"

#define NS_PER_MS 1000000

static TSARM_COMPACT int64_t magnitude(int64_t ns) { return ns < 0 ? -ns : ns; }
static int is_count(double error_s) { return tsarm_positive(error_s) && error_s < HUGE_VAL; }

/* The last tag's place on the timeline, if it is right. */
static TSARM_COMPACT int64_t tagged_ns(const tsarm_timeline_t *t)
{
    return t->tag_ns - t->relabelled_ns;
}
/* How far the last tag is ahead of the count. */
static int64_t excess_ns(const tsarm_timeline_t *t) { return tagged_ns(t) - t->counted_ns; }

int64_t tsarm_timeline_jump_ns(const tsarm_timeline_t *t)
{
    const double excess_s = tsarm_in_seconds(excess_ns(t));
    const int may_be_gap = !t->by_count && tsarm_positive(excess_s) && excess_s <= LONGEST_GAP_S;
    const int ahead = tagged_ns(t) > t->measured_ns;
    return (may_be_gap || fabs(excess_s) <= t->error_s) && ahead ? 0 : excess_ns(t);
}

int tsarm_timeline_is_unbridged(const tsarm_timeline_t *t)
{
    return excess_ns(t) && t->by_count != 1;
}

int64_t tsarm_timeline_now_ns(const tsarm_timeline_t *t)
{
    return tagged_ns(t) - tsarm_timeline_jump_ns(t);
}

/* The cadence: the median of the last three steps. */
static int64_t interval_ns(const tsarm_timeline_t *t)
{
    const int64_t *s = t->steps_ns;
    const int64_t low = s[0] < s[1] ? s[0] : s[1], high = s[0] < s[1] ? s[1] : s[0];
    return s[2] < low ? low : s[2] > high ? high : s[2];
}

/* A CUSUM test, which allows for the two crystals' frequency offset. */
static int64_t by_the_count(tsarm_timeline_t *t, const tsarm_epoch_t *epoch, int64_t step_ns)
{
    int64_t passed_ns = tsarm_clip_ns(epoch->elapsed_ns - t->elapsed_ns);
    const double excess_s = tsarm_in_seconds(excess_ns(t));
    double slip_s, rate_error_s;
    int returns;
    slip_s = t->slip_s + (tsarm_in_seconds(step_ns) - tsarm_in_seconds(passed_ns));
    rate_error_s = COUNT_RATE_ERROR * (double)passed_ns * 1e-9;
    returns = fabs(excess_s + slip_s) <= t->error_s && t->error_s < fabs(excess_s);
    if (step_ns > 0 && fabs(slip_s) <= epoch->elapsed_error_s + rate_error_s && !returns) {
        t->slip_s = copysign(tsarm_at_least_zero(fabs(slip_s) - rate_error_s), slip_s);
        return step_ns;
    }
    passed_ns -= (int64_t)tsarm_round(t->slip_s * 1e9);
    t->error_s = tsarm_max(t->error_s, epoch->elapsed_error_s) + rate_error_s;
    t->slip_s = 0.0;
    t->by_count |= 1;
    return passed_ns > 0 ? passed_ns : 0;
}

/* At least one interval has passed. After a declared restart, any longer time may have. */
static int64_t by_the_cadence(tsarm_timeline_t *t, const tsarm_epoch_t *epoch, int64_t step_ns)
{
    const int64_t usual_ns = interval_ns(t);
    if (t->has_count == RESTORED_IN_A_JUMP) {
        t->by_count = step_ns > 0 ? BY_A_LOST_COUNT : 0;
        if (step_ns > 0) return step_ns;
    }
    if (step_ns > 0 && ((double)step_ns <= GAP_INTERVALS * (double)usual_ns || !usual_ns))
        return step_ns;
    tsarm_raise(&t->error_s, (double)usual_ns * 0.5e-9);
    if (epoch->clock_event == TSARM_CLOCK_RESTART && tsarm_in_seconds(step_ns) > LONGEST_GAP_S)
        return (step_ns - usual_ns) - usual_ns;
    return usual_ns;
}

void tsarm_timeline_advance(tsarm_timeline_t *t, const tsarm_epoch_t *epoch)
{
    int64_t step_ns = 1, passed_ns, jump_ns;
    const int had_excess = t->started && excess_ns(t) != 0;
    if (t->started) {
        passed_ns = step_ns = epoch->time_ns - t->tag_ns;
        /* A count that runs backwards has started again, and says nothing about this step. */
        if (is_count(epoch->elapsed_error_s) && t->has_count && epoch->elapsed_ns >= t->elapsed_ns)
            passed_ns = by_the_count(t, epoch, step_ns);
        else if (tsarm_positive(epoch->elapsed_error_s))
            passed_ns = by_the_cadence(t, epoch, step_ns);
        if (step_ns > 0) {
            int64_t *steps_ns = t->steps_ns;
            if (steps_ns[0] == 0) steps_ns[1] = steps_ns[2] = step_ns;
            steps_ns[0] = steps_ns[1], steps_ns[1] = steps_ns[2], steps_ns[2] = step_ns;
        }
        t->counted_ns = passed_ns > MAX_TIME_NS - t->counted_ns
                            ? MAX_TIME_NS
                            : tsarm_clip_ns(t->counted_ns + passed_ns);
    } else {
        t->counted_ns = epoch->time_ns;
        t->measured_ns = -MAX_TIME_NS - 1;
    }
    t->started = 1;
    t->tag_ns = epoch->time_ns;
    t->elapsed_ns = epoch->elapsed_ns;
    t->has_count = is_count(epoch->elapsed_error_s);
    if (!had_excess) t->jumped_ns = t->counted_ns;
    jump_ns = tsarm_timeline_jump_ns(t);
    t->certain |= jump_ns && (jump_ns > 0 || step_ns <= 0 || !t->by_count ||
                              tsarm_seconds(t->jumped_ns, t->counted_ns) >= LATE_S);
}

static void accept(tsarm_timeline_t *t, int64_t own_ns)
{
    t->relabelled_ns += own_ns;
    t->counted_ns = t->measured_ns = tagged_ns(t);
    t->error_s = 0.0;
    t->certain = t->by_count = 0;
}

TSARM_COMPACT double tsarm_timeline_give_in(tsarm_timeline_t *t)
{
    const int64_t jump_ns = tsarm_timeline_jump_ns(t);
    const double moved_s =
        t->by_count == 1 || !jump_ns ? fabs(tsarm_in_seconds(jump_ns)) : HUGE_VAL;
    if (jump_ns) t->last_gap_ns = 0;
    accept(t, 0);
    return moved_s;
}

static TSARM_COMPACT int64_t whole_ms_ns(double length_m)
{
    return (int64_t)tsarm_round(tsarm_clip(length_m / MS_M, 1e10)) * NS_PER_MS;
}

/* The distance to the nearest multiple of the cadence. */
static int64_t off_grid_ns(const tsarm_timeline_t *t, int64_t time_ns)
{
    const int64_t multiples = (interval_ns(t) + TAG_GRID_NS / 2) / TAG_GRID_NS;
    const int64_t grid_ns = (multiples > 1 ? multiples : 1) * TAG_GRID_NS;
    int64_t rest_ns = time_ns % grid_ns;
    if (rest_ns < 0) rest_ns += grid_ns;
    return rest_ns >= grid_ns / 2 ? rest_ns - grid_ns : rest_ns;
}

/* How far the tags have left their grid since the last measurement. */
static int64_t shift_ns(const tsarm_timeline_t *t)
{
    return off_grid_ns(t, tagged_ns(t) - t->measured_ns);
}

/* Whether the epochs keep to a grid, so that a shift from it means something. */
static int has_grid(const tsarm_timeline_t *t)
{
    return interval_ns(t) && magnitude(off_grid_ns(t, interval_ns(t))) <= NEAR_NS;
}

static int can_relabel(const tsarm_timeline_t *t, int64_t own_ns)
{
    return tagged_ns(t) - own_ns > t->measured_ns &&
           magnitude(t->relabelled_ns + own_ns) <= MAX_RELABEL_NS;
}

static int fits(const tsarm_timeline_t *t, int64_t own_ns)
{
    const double lost_s = tsarm_in_seconds(excess_ns(t) - own_ns);
    /* The cadence gives only the least time that has passed. */
    const int open_ended = !t->by_count && tsarm_timeline_jump_ns(t) < 0 && tsarm_positive(lost_s);
    return can_relabel(t, own_ns) && (fabs(lost_s) <= t->error_s || open_ended);
}

/* Noise can hide a small shift in one epoch's ranges. But a receiver moves its ranges with all such
 * shifts or with none, so the evidence of each is added to that of those before. */
static void weigh_small_shift(tsarm_timeline_t *t, double innovation_m, double precision)
{
    const double shift_m = tsarm_in_metres(shift_ns(t));
    if (tsarm_nonzero(shift_m) && fabs(shift_m) <= NEAR_MS * MS_M && has_grid(t)) {
        /* The log of the likelihood ratio, for an innovation with the noise of two measurements. */
        const double odds = shift_m * (innovation_m - shift_m / 2.0) * precision / 2.0;
        t->together_odds =
            tsarm_clip(t->together_odds + tsarm_clip(odds, TOGETHER_ODDS / 3.0), TOGETHER_ODDS);
    }
}

/* By how much the tags have left their grid, if the bias has jumped by as much; else 0. Whole
 * intervals more may be hidden by epochs that a log lacks. */
static int64_t moved_together_ns(const tsarm_timeline_t *t, const tsarm_epoch_t *epoch,
                                 double innovation_m)
{
    const int64_t shift = shift_ns(t);
    int64_t own_ns = shift;
    int alike;
    if (!shift || tsarm_timeline_jump_ns(t)) return 0;
    if (magnitude(shift) > NEAR_NS) {
        const int64_t whole_ns = whole_ms_ns(innovation_m);
        if (epoch->elapsed_error_s == HUGE_VAL && whole_ns < shift + excess_ns(t) &&
            off_grid_ns(t, whole_ns) == shift)
            own_ns = whole_ns;
        alike = tsarm_distance(innovation_m * NS_PER_M, (double)own_ns) <
                tsarm_min(NEAR_MS * NS_PER_MS, TOGETHER_SHARE * (double)magnitude(shift));
    } else {
        alike = has_grid(t) && t->together_odds > 0.0;
    }
    return alike && can_relabel(t, own_ns) ? own_ns : 0;
}

TSARM_COMPACT tsarm_tag_check_t tsarm_timeline_check_tag(tsarm_timeline_t *t,
                                                         const tsarm_epoch_t *epoch,
                                                         double innovation_m, double precision,
                                                         double pull_m)
{
    const int64_t explanations[3] = {whole_ms_ns(innovation_m), whole_ms_ns(innovation_m + pull_m),
                                     0};
    const int64_t excess = excess_ns(t);
    const int64_t shift = shift_ns(t), shift_size_ns = magnitude(shift);
    tsarm_tag_check_t tag_check = {0, 0.0, TSARM_CAUSE_GAP, 0};
    int explained;

    if (!tsarm_nonzero(pull_m)) weigh_small_shift(t, innovation_m, precision);
    explained = (tag_check.own_ns = moved_together_ns(t, epoch, innovation_m)) != 0;
    for (int i = 0; i < 3 && excess && !explained; ++i)
        if ((explained = fits(t, explanations[i])) != 0) tag_check.own_ns = explanations[i];
    tag_check.refused = !explained && tsarm_timeline_jump_ns(t);
    if (tag_check.refused) return tag_check;

    if (tag_check.own_ns) tag_check.cause = TSARM_CAUSE_RESET;
    if (t->by_count) {
        tag_check.unchecked_s = tag_check.own_ns || t->certain ? t->error_s : 0.0;
        t->slip_s += tsarm_in_seconds(excess - tag_check.own_ns);
    } else if (excess || tag_check.own_ns) {
        const int64_t lost_ns = (excess ? excess : shift) - tag_check.own_ns;
        tag_check.unchecked_s = magnitude(lost_ns) > TICK_SLACK_NS ? HUGE_VAL : 0.0;
        if (lost_ns > TICK_SLACK_NS) t->last_gap_ns = lost_ns;
    } else if (epoch->elapsed_error_s == HUGE_VAL && has_grid(t) && shift_size_ns > TICK_SLACK_NS) {
        /* The tags alone have left their grid: either way, if the step is short. */
        const int is_short = t->steps_ns[2] < interval_ns(t) / 2;
        tag_check.unchecked_s = tsarm_in_seconds(is_short ? interval_ns(t) : shift_size_ns);
        tag_check.cause = TSARM_CAUSE_RESET;
    } else if (tsarm_positive(epoch->elapsed_error_s) && has_grid(t) &&
               fabs(innovation_m) * NS_PER_M > NEAR_MS * NS_PER_MS && shift_size_ns > NEAR_NS) {
        /* The bias has jumped too, by another amount. A reset may lie under an attack. */
        tag_check.unchecked_s = tsarm_in_seconds(shift_size_ns);
        tag_check.cause = TSARM_CAUSE_RESET;
    }
    accept(t, tag_check.own_ns);
    return tag_check;
}

int tsarm_timeline_has_lapsed(const tsarm_timeline_t *t)
{
    return tsarm_seconds(t->measured_ns, tsarm_timeline_now_ns(t)) >
           GAP_INTERVALS * tsarm_max(tsarm_in_seconds(interval_ns(t)), 1.0);
}

/* A jump waits as any refuted disagreement does. */
static void test_jump(const tsarm_timeline_t *t, const tsarm_view_t *view, tsarm_finding_t *finding)
{
    const double back_ns = -(double)tsarm_timeline_jump_ns(t), gap_ns = (double)t->last_gap_ns;
    const double jump_s = fabs(back_ns) * 1e-9;
    /* Until the jump is certain the messages may only be late, and the tag right after all. */
    tsarm_find(finding, jump_s / tsarm_max(t->error_s, 1e-9),
               (t->error_s + (t->certain ? 0.0 : jump_s)) * TSARM_LIGHT_MPS,
               t->certain ? TSARM_EVIDENCE_FAILED : TSARM_EVIDENCE_SUSPECT, TSARM_CAUSE_TIME_JUMP);
    finding->holds = 1;
    finding->wait_s = view->config->longest_attack_s;
    if (t->by_count != BY_A_LOST_COUNT)
        tsarm_raise(&finding->wait_s, jump_s * TSARM_LIGHT_MPS / view->config->range_mps);
    finding->wait_s -= tsarm_seconds(t->jumped_ns, t->counted_ns);
    /* Tags that come back by the size of the last gap show that it was a jump. What was learnt
     * since then is the spoofer's. */
    if (!t->by_count && 0.5 * gap_ns < back_ns && back_ns <= gap_ns + t->error_s * 1e9)
        finding->asks = RESTART;
}

void tsarm_timeline_test(const tsarm_timeline_t *t, const tsarm_view_t *view,
                         tsarm_finding_t *finding)
{
    memset(finding, 0, sizeof *finding);
    if (view->count == 0 && !view->has_shown) return;
    if (tsarm_timeline_jump_ns(t)) {
        test_jump(t, view, finding);
    } else if (tsarm_positive(view->epoch->elapsed_error_s)) {
        /* Only a measurement can tell whether the receiver moved its clock with the tags. */
        const double apart_s = has_grid(t) ? tsarm_in_seconds(magnitude(shift_ns(t))) : 0.0;
        tsarm_find(finding, fabs(t->slip_s) / view->epoch->elapsed_error_s,
                   apart_s * TSARM_LIGHT_MPS,
                   apart_s > NEAR_MS * 1e-3 ? TSARM_EVIDENCE_SUSPECT : TSARM_EVIDENCE_OK,
                   TSARM_CAUSE_NONE);
    }
}
