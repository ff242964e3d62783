/* Finds the landmarks of the terms that depend on time alone: each kink and jump, and enough further
 * times that no pulse lies hidden between two of them. It encloses the terms and does not sample them,
 * so a feature is found however short it is. */

/* A smooth term may hide a feature of this share of its whole range. */
#define NEGLIGIBLE_SHARE 1e-6
#define ROUNDING_SHARE 1e-12
/* Locating a kink takes three tests for each bit of a double, and a near miss as many. */
#define TESTS_PER_LANDMARK 2000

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
    double plain_since; /* the last landmark */
    double *landmarks; /* rows of a time, and 1 for a jump or else 0 */
    int count, room;
    double tests_left;
} Survey;

static const Enclosed *term_at(Survey *survey, int place, int term)
{
    Enclosed *row = survey->enclosed + place * survey->terms;
    if (!survey->known[place])
        enclose(survey->program, survey->numbers, survey->times + place, survey->slots, (Interval *)row);
    survey->known[place] = true;
    return row + term;
}

static void consider(Survey *survey, double begin, double end)
{
    double middle = begin + (end - begin) / 2;
    Interval times[PLACES] = {
        {begin, end}, {begin, middle}, {middle, end}, {begin, begin}, {middle, middle}, {end, end},
    };
    memcpy(survey->times, times, sizeof times);
    memset(survey->known, 0, sizeof survey->known);
}

/* A term that is undefined all over the cell is for the solver to report, if it gets there. */
static bool is_undefined(Survey *survey, int term)
{
    for (int place = AT_BEGIN; place <= AT_END; place++)
        if (isfinite(width(term_at(survey, place, term)->value)))
            return false;
    return true;
}

static bool term_narrows(Survey *survey, int term)
{
    const Enclosed *left = term_at(survey, LEFT_HALF, term), *right = term_at(survey, RIGHT_HALF, term);
    return narrows(term_at(survey, WHOLE_CELL, term), left, right, width(survey->times[WHOLE_CELL]));
}

static bool is_smooth(Survey *survey, int term)
{
    const Enclosed *whole = term_at(survey, WHOLE_CELL, term);
    if (!isfinite(width(whole->value)))
        return false;
    double negligible = survey->negligible[term] + ROUNDING_SHARE * magnitude(whole->value);
    double length = width(survey->times[WHOLE_CELL]);
    return sag(whole, length) <= negligible || is_straight(whole) || term_narrows(survey, term);
}

/* The term is the switch of a kink. */
static bool keeps_its_sign(Survey *survey, int term)
{
    const Enclosed *whole = term_at(survey, WHOLE_CELL, term);
    if (whole->value.low >= 0 || whole->value.high <= 0)
        return true;
    /* The enclosure may only be loose, so try the tighter one around the chord. */
    Interval begin = term_at(survey, AT_BEGIN, term)->value, end = term_at(survey, AT_END, term)->value;
    Interval chord = interval_hull(begin, end);
    if (whole->slope.low >= 0 || whole->slope.high <= 0)
        return !(begin.high < 0 && end.low > 0) && !(begin.low > 0 && end.high < 0);
    double stray = width(survey->times[WHOLE_CELL]) * width(whole->slope) / 4;
    if (chord.low >= stray || chord.high <= -stray)
        return true;
    /* A switch between two equal expressions is zero throughout, to within rounding. */
    for (int place = AT_BEGIN; place <= AT_END; place++)
        if (term_at(survey, place, term)->value.low > 0 || term_at(survey, place, term)->value.high < 0)
            return false;
    return term_narrows(survey, term);
}

static bool is_plain_term(Survey *survey, int term)
{
    if (survey->shapes[term] == SMOOTH_TERM ? is_smooth(survey, term)
        : survey->shapes[term] == KINK_TERM ? keeps_its_sign(survey, term)
                                            : width(term_at(survey, WHOLE_CELL, term)->value) == 0)
        return true;
    return !isfinite(width(term_at(survey, WHOLE_CELL, term)->value)) && is_undefined(survey, term);
}

static bool is_plain(Survey *survey, double begin, double end)
{
    survey->tests_left--;
    consider(survey, begin, end);
    for (int term = 0; term < survey->terms; term++)
        if (!is_plain_term(survey, term))
            return false;
    return true;
}

static bool has_jump(Survey *survey)
{
    for (int term = 0; term < survey->terms; term++)
        if (survey->shapes[term] == JUMP_TERM && !is_plain_term(survey, term))
            return true;
    return false;
}

static void mark(Survey *survey, double time, bool jump)
{
    survey->landmarks[2 * survey->count] = survey->plain_since = time;
    survey->landmarks[2 * survey->count++ + 1] = jump;
}

static bool gave_up(const Survey *survey)
{
    return survey->count == survey->room || survey->tests_left < 0;
}

/* Halves the cell until each piece is plain, and joins neighbouring pieces while they stay so. */
static void explore(Survey *survey, double begin, double end)
{
    if (gave_up(survey))
        return;
    if (is_plain(survey, begin, end)) {
        if (survey->plain_since < begin && !is_plain(survey, survey->plain_since, end))
            mark(survey, begin, false);
    } else if (end - begin <= survey->resolution)
        mark(survey, end, has_jump(survey));
    else {
        double middle = begin + (end - begin) / 2;
        explore(survey, begin, middle);
        explore(survey, middle, end);
    }
}

/* Finds the first `room` landmarks after `since`, in a run from `first` to `last`. Returns their number, -1
 * if there is no memory, or -2 if the terms cannot be resolved. The program gives the value and the slope of
 * each term, from the time. */
EXPORT int find_landmarks(const Program *program, const double *numbers, const int *shapes, double first, double since, double last, double *landmarks, int room)
{
    int terms = program->output_count / 2;
    Survey survey = {
        .program = program,
        .numbers = numbers,
        .shapes = shapes,
        .terms = terms,
        .slots = malloc(program->step_count * sizeof(Interval)),
        .enclosed = malloc(PLACES * terms * sizeof(Enclosed)),
        .negligible = malloc(terms * sizeof(double)),
        .resolution = 2 * DBL_EPSILON * fmax(fabs(first), fabs(last)),
        .plain_since = since,
        .landmarks = landmarks,
        .room = room,
        .tests_left = (double)TESTS_PER_LANDMARK * room,
    };
    int count = -1;
    if (survey.slots && survey.enclosed && survey.negligible) {
        consider(&survey, first, last);
        for (int term = 0; term < terms; term++) {
            double range = width(term_at(&survey, WHOLE_CELL, term)->value);
            survey.negligible[term] = isfinite(range) ? NEGLIGIBLE_SHARE * range : 0;
        }
        explore(&survey, since, last);
        count = survey.tests_left < 0 ? -2 : survey.count;
    }
    free(survey.slots);
    free(survey.enclosed);
    free(survey.negligible);
    return count;
}
