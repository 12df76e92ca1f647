/* The search of RFC 2544, 26.1, for the highest rate at which no frame is lost. It only chooses the rates. */
#pragma once

#include <stdbool.h>

struct search {
    double resolution; /* as a share of the first trial's rate */
    double step;       /* the same in frames a second; 0 before that trial */
    double passed;     /* the highest rate asked for that has passed */
    double failed;     /* and the lowest that has not */
};

/* Takes the outcome of a trial that was asked for one rate and reached another. The first may have been asked
 * for 0, which is all that the device takes. Returns the next rate, or 0 at the end. */
double search_next(struct search *search, double asked, double reached, bool has_passed);
