#include "numerics/intervals/breakpoint_search.h"

#include <stdlib.h>
#include <string.h>

#include "numerics/intervals/smoothness.h"

/* A smooth term may hide a feature of this share of its whole range. */
#define NEGLIGIBLE_SHARE 1e-6
#define ROUNDING_SHARE 1e-12
/* Locating a kink takes three tests for each bit of a double, and a near miss as many. */
#define TESTS_PER_BREAKPOINT 2000

enum { WHOLE_CELL, LEFT_HALF, RIGHT_HALF, AT_BEGIN, AT_MIDDLE, AT_END, PLACES };

typedef struct {
    const Program *program;
    const double *numbers;
    const int *shapes;
    int terms;
    Interval *slots;
    Enclosed *enclosed; /* for each place, a row of terms */
    bool known[PLACES];
    Interval times[PLACES];
    double *negligible; /* for each term */
    double resolution;
    double plain_since; /* the last breakpoint */
    Breakpoint *found;
    int count, room;
    double tests_left;
} Search;

static const Enclosed *term_at(Search *search, int place, int term)
{
    Enclosed *row = search->enclosed + place * search->terms;
    if (!search->known[place])
        enclose(search->program, search->numbers, search->times + place, search->slots, (Interval *)row);
    search->known[place] = true;
    return row + term;
}

static void consider(Search *search, double begin, double end)
{
    double middle = begin + (end - begin) / 2;
    Interval times[PLACES] = {
        {begin, end}, {begin, middle}, {middle, end}, {begin, begin}, {middle, middle}, {end, end},
    };
    memcpy(search->times, times, sizeof times);
    memset(search->known, 0, sizeof search->known);
}

/* A term that is undefined all over the cell is for the solver to report, if it gets there. */
static bool term_is_undefined(Search *search, int term)
{
    for (int place = AT_BEGIN; place <= AT_END; place++)
        if (isfinite(width(term_at(search, place, term)->value)))
            return false;
    return true;
}

static bool term_narrows(Search *search, int term)
{
    const Enclosed *left = term_at(search, LEFT_HALF, term), *right = term_at(search, RIGHT_HALF, term);
    return narrows(term_at(search, WHOLE_CELL, term), left, right, width(search->times[WHOLE_CELL]));
}

static bool is_smooth(Search *search, int term)
{
    const Enclosed *whole = term_at(search, WHOLE_CELL, term);
    if (!isfinite(width(whole->value)))
        return false;
    double negligible = search->negligible[term] + ROUNDING_SHARE * magnitude(whole->value);
    double length = width(search->times[WHOLE_CELL]);
    return sag(whole, length) <= negligible || is_straight(whole) || term_narrows(search, term);
}

/* The term is the switch of a kink. */
static bool keeps_its_sign(Search *search, int term)
{
    const Enclosed *whole = term_at(search, WHOLE_CELL, term);
    if (whole->value.low >= 0 || whole->value.high <= 0 || magnitude(whole->value) < UNDERFLOWED)
        return true;
    /* The enclosure may only be loose, so try the tighter one around the chord. */
    Interval begin = term_at(search, AT_BEGIN, term)->value, end = term_at(search, AT_END, term)->value;
    Interval chord = interval_hull(begin, end);
    if (whole->slope.low >= 0 || whole->slope.high <= 0)
        return !(begin.high < 0 && end.low > 0) && !(begin.low > 0 && end.high < 0);
    double stray = width(search->times[WHOLE_CELL]) * width(whole->slope) / 4;
    if (chord.low >= stray || chord.high <= -stray)
        return true;
    /* A switch between two equal expressions is zero throughout, to within rounding. */
    for (int place = AT_BEGIN; place <= AT_END; place++)
        if (term_at(search, place, term)->value.low > 0 || term_at(search, place, term)->value.high < 0)
            return false;
    return term_narrows(search, term);
}

static bool is_plain_term(Search *search, int term)
{
    double range = width(term_at(search, WHOLE_CELL, term)->value);
    bool plain = range == 0;
    if (search->shapes[term] == SMOOTH_TERM)
        plain = is_smooth(search, term);
    else if (search->shapes[term] == KINK_TERM)
        plain = keeps_its_sign(search, term);
    return plain || (!isfinite(range) && term_is_undefined(search, term));
}

static bool is_plain(Search *search, double begin, double end)
{
    search->tests_left--;
    consider(search, begin, end);
    for (int term = 0; term < search->terms; term++)
        if (!is_plain_term(search, term))
            return false;
    return true;
}

static bool has_jump(Search *search)
{
    for (int term = 0; term < search->terms; term++)
        if (search->shapes[term] == JUMP_TERM && !is_plain_term(search, term))
            return true;
    return false;
}

static void mark(Search *search, double time, bool jump)
{
    search->found[search->count++] = (Breakpoint){time, jump ? JUMP : BEND};
    search->plain_since = time;
}

static bool gave_up(const Search *search)
{
    return search->count == search->room || search->tests_left < 0;
}

/* Halves the cell until each piece is plain, and joins neighbouring pieces while they stay so. */
static void explore(Search *search, double begin, double end)
{
    if (gave_up(search))
        return;
    if (is_plain(search, begin, end)) {
        if (search->plain_since < begin && !is_plain(search, search->plain_since, end))
            mark(search, begin, false);
    } else if (end - begin <= search->resolution)
        mark(search, end, has_jump(search));
    else {
        double middle = begin + (end - begin) / 2;
        explore(search, begin, middle);
        explore(search, middle, end);
    }
}

int find_breakpoints(const Program *program, const double *numbers, const int *shapes, double first,
                     double since, double last, Breakpoint *breakpoints, int room)
{
    int terms = program->output_count / 2;
    Search search = {
        .program = program,
        .numbers = numbers,
        .shapes = shapes,
        .terms = terms,
        .slots = malloc(program->step_count * sizeof(Interval)),
        .enclosed = malloc(PLACES * terms * sizeof(Enclosed)),
        .negligible = malloc(terms * sizeof(double)),
        .resolution = 2 * DBL_EPSILON * fmax(fabs(first), fabs(last)),
        .plain_since = since,
        .found = breakpoints,
        .room = room,
        .tests_left = (double)TESTS_PER_BREAKPOINT * room,
    };
    int count = SEARCH_OUT_OF_MEMORY;
    if (search.slots && search.enclosed && search.negligible) {
        consider(&search, first, last);
        for (int term = 0; term < terms; term++) {
            double range = width(term_at(&search, WHOLE_CELL, term)->value);
            search.negligible[term] = isfinite(range) ? NEGLIGIBLE_SHARE * range : 0;
        }
        explore(&search, since, last);
        count = search.tests_left < 0 ? SEARCH_UNRESOLVED : search.count;
    }
    free(search.slots);
    free(search.enclosed);
    free(search.negligible);
    return count;
}
